"""What the microphone says about each trial: clipped or silent speech, and sound where none should be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from acquisition.voice import background_for, cut, voice_span
from studyio.events import Event
from studyio.study import Track
from studyio.study_writer import Sound

_FULL_SCALE = 0.985
_CLIPPED_S = 0.0005
_ROOM_ECHO_S = 0.25


@dataclass(frozen=True)
class SpeechQuality:
    """Numbers of trials, and the median peak of the spoken ones."""

    n_spoken: int = 0
    n_imagined: int = 0
    peak_dbfs: float | None = None
    clipped: list[int] = field(default_factory=list)
    silent: list[int] = field(default_factory=list)
    sound_while_imagining: list[int] = field(default_factory=list)


def is_clipped(samples: np.ndarray, rate: float) -> bool:
    """At full scale, or flat-topped below it, as when a preamplifier clips before the converter."""
    level = np.abs(samples)
    if np.count_nonzero(level >= _FULL_SCALE) > max(_CLIPPED_S * rate, 3):
        return True
    peak = level.max(initial=0)
    top, under = (
        np.count_nonzero((level > low * peak) & (level <= high * peak))
        for low, high in ((0.9, 1), (0.6, 0.9))
    )
    return bool(peak > 0.1 and top > 4 * _CLIPPED_S * rate and top > 1.5 * under)


def _has_own_sound(phase: Event, events: Sequence[Event], audio: Mapping[Track, Sound]) -> bool:
    """Whether the microphone hears something that we did not play."""
    microphone = audio["microphone"]
    samples, background = (
        cut(microphone, phase.onset, phase.duration),
        background_for(phase, events, microphone),
    )
    if not (heard := voice_span(samples, microphone.rate, background)):
        return False
    playback = audio.get("playback")
    played = voice_span(cut(playback, phase.onset, phase.duration), playback.rate) if playback else None
    return not (played and played[0] - 0.05 <= heard[0] and heard[1] <= played[1] + _ROOM_ECHO_S)


def judge_speech(events: Sequence[Event], audio: Mapping[Track, Sound]) -> SpeechQuality | None:
    if not (microphone := audio.get("microphone")):
        return None
    phases = [e for e in events if e.trial is not None and e.status in ("ok", "practice")]
    spoken, imagined = ([e for e in phases if e.condition == kind] for kind in ("speak", "imagine"))
    peaks, clipped = [], []
    for phase in spoken:
        samples = cut(microphone, phase.onset, phase.duration)
        peaks.append(np.abs(samples).max(initial=1e-6))
        clipped += [phase] if is_clipped(samples, microphone.rate) else []

    def numbers(events: list[Event]) -> list[int]:
        return sorted({event.trial or 0 for event in events})

    return SpeechQuality(
        len(spoken),
        len(imagined),
        float(20 * np.log10(np.median(peaks))) if peaks else None,
        numbers(clipped),
        numbers([phase for phase in spoken if phase.voice_onset is None and phase not in clipped]),
        numbers([phase for phase in imagined if _has_own_sound(phase, events, audio)]),
    )
