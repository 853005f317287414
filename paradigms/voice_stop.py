"""Telling, while the subject speaks, that the voice has stopped."""

import numpy as np

from acquisition.voice import voice_span
from paradigms.tap import Tap

_BACKGROUND_S = 0.5
_LOOK_EVERY_S = 0.1
# A cough or a breath before the answer must not end the phase.
_SHORTEST_UTTERANCE_S = 0.15


class VoiceStop:
    """Judges as import does, so that the phase's end agrees with the voice offset in the events."""

    def __init__(self, microphone: Tap, onset: float, silence_s: float) -> None:
        self._microphone, self._onset, self._silence_s = microphone, onset, silence_s
        self._next_look = onset + silence_s

    def has_stopped(self, time: float) -> bool:
        if time < self._next_look:
            return False
        self._next_look = time + _LOOK_EVERY_S
        samples, stamps = self._microphone.recent(self._onset - _BACKGROUND_S)
        background, speech = np.split(samples[0], [np.searchsorted(stamps, self._onset)])
        rate = self._microphone.stream.sfreq
        span = voice_span(speech, rate, background)
        if span is None or span[1] - span[0] < _SHORTEST_UTTERANCE_S:
            return False
        return len(speech) / rate - span[1] >= self._silence_s
