"""Nobody says a sentence twice at the same speaking rate: a random time warp, and speech played along it."""

from dataclasses import dataclass

import numpy as np

from acquisition.simulation.voice import VOICE_RATE

_N_SEGMENTS = 4
_FRAME, _HOP, _SEARCH = 480, 240, 100


@dataclass(frozen=True)
class Timing:
    """`knots_s[k]` is when the utterance has come k quarters of its way, in seconds from the cue."""

    knots_s: tuple[float, ...]

    @property
    def duration_s(self) -> float:
        return self.knots_s[-1] - self.knots_s[0]


def draw_timing(rng: np.random.Generator, natural_s: float, max_s: float | None, spread: float) -> Timing:
    """A reaction time and a speaking rate for each quarter. `spread` is the SD of the speaking rate's logarithm."""
    reaction_s = float(np.clip(0.38 * np.exp(2 * spread * rng.standard_normal()), 0.22, 0.7))
    pace = np.exp(spread * (0.6 * rng.standard_normal() + rng.standard_normal(_N_SEGMENTS)))
    knots = reaction_s + np.concatenate([[0.0], np.cumsum(pace * natural_s / _N_SEGMENTS)])
    if max_s is not None and knots[-1] > (latest := max(max_s - 0.2, 0.5 * max_s)):
        knots *= latest / knots[-1]
    return Timing(tuple(round(float(knot), 4) for knot in knots))


def warp_speech(speech: np.ndarray, timing: Timing) -> np.ndarray:
    """Speech at the timing's speaking rate and its own pitch, by waveform-similarity overlap-add."""
    n_samples = round(timing.duration_s * VOICE_RATE)
    knots = (np.array(timing.knots_s) - timing.knots_s[0]) * VOICE_RATE
    starts = np.arange(0, n_samples + _HOP, _HOP)
    wanted = np.interp(starts, knots, np.linspace(0, len(speech), len(knots))).astype(int) + _SEARCH
    padded = np.pad(speech, (_SEARCH + _HOP, _SEARCH + 2 * _FRAME))
    window = np.hanning(_FRAME + 1)[:-1]
    warped = np.zeros(starts[-1] + _FRAME, np.float32)
    natural_next = wanted[0]
    for start, centre in zip(starts, wanted, strict=True):
        candidates = padded[centre - _SEARCH : centre + _SEARCH + _FRAME]
        likeness = np.correlate(candidates, padded[natural_next : natural_next + _FRAME], "valid")
        chosen = centre - _SEARCH + int(likeness.argmax())
        warped[start : start + _FRAME] += window * padded[chosen : chosen + _FRAME]
        natural_next = chosen + _HOP
    return warped[_HOP : _HOP + n_samples]
