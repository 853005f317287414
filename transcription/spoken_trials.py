"""The spoken trials of a recording, and their sound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acquisition.voice import background_phase, voice_span
from speech_models.whisper import RATE
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.events import Event
from studyio.study import Recording

MAX_TRIAL_S = 600
_AROUND_VOICE_S = 0.05


@dataclass(frozen=True)
class SpokenTrial:
    """`quiet` is when, and for how long, the microphone hears the same room without the subject."""

    recording: Recording
    number: int
    phase: Event
    quiet: tuple[float, float] | None

    def _read(self, start_s: float, duration_s: float) -> np.ndarray:
        track = self.recording.audio_file("microphone")
        return read_audio(track, RATE, start_s=max(start_s, 0.0), duration_s=duration_s)[0]

    def samples(self) -> np.ndarray:
        return self._read(self.phase.onset, self.phase.duration)

    def voice(self) -> np.ndarray | None:
        """What stands out from the room's sound, if anything does."""
        samples = self.samples()
        if not (span := voice_span(samples, RATE, self._read(*self.quiet) if self.quiet else None)):
            return None
        return samples[
            max(round((span[0] - _AROUND_VOICE_S) * RATE), 0) : round((span[1] + _AROUND_VOICE_S) * RATE)
        ]


def spoken_trials(recording: Recording) -> Sequence[SpokenTrial]:
    """Each trial's first speak phase, without the attempts that were given up."""
    events, found = recording.events(), dict[int, SpokenTrial]()
    # A table may give the text in another row of the trial.
    texts = {event.trial: event.text for event in reversed(events) if event.text}
    for event in events:
        if event.condition != "speak" or event.trial is None or event.status in ("repeated", "incomplete"):
            continue
        if event.duration > MAX_TRIAL_S:
            raise UserError(
                f"Trial {event.trial} of {recording.name} lasts {event.duration:.0f} s, and the limit is "
                f"{MAX_TRIAL_S} s. Divide it into several trials."
            )
        earlier = found.get(event.trial)
        if event.duration > 0 and (not earlier or (event.status == "ok" and earlier.phase.status != "ok")):
            phase = replace(event, text=texts.get(event.trial))
            found[event.trial] = SpokenTrial(recording, event.trial, phase, background_phase(event, events))
    return sorted(found.values(), key=lambda each: each.phase.onset)
