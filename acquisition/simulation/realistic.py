"""What the realistic profile adds: all that makes real EEG harder to decode than a linear response in steady noise.

The electrodes' changes are those between trials of the DTU listening data and between runs of a Muse recording.
"""

from typing import Literal

import numpy as np
from scipy import signal as dsp

from acquisition.simulation.head import surface_patterns

Profile = Literal["linear", "realistic"]

# Sets what `--signal 1` means: an envelope r of 0.1 to 0.2 and a mel r of about 0.04, as on real EEG.
_RESPONSE_GAIN, _VARIABILITY = 1.1, 3.4
_ADAPTATION_S, _EXPONENT, _OWN_BAND_SHARE = 0.15, 4.0, 0.15
_ATTENTION_S, _LEAST_ATTENTION, _VARIABILITY_HZ = 30.0, 0.2, 20
# SDs of the logarithm, and how long a change lasts.
_GAIN_SD, _NOISE_SD, _HUM_SD, _CONTACT_S = 0.08, 0.35, 0.2, 200.0
_POP_V, _POP_S, _MEAN_POP_GAP_S = 80e-6, 0.4, 60.0
_MOVEMENT_V, _MOVEMENT_HZ = 20e-6, 4.0
# The jaw pulls at the temples, and the tongue is a dipole below the forehead.
_JAW_AND_TONGUE = np.array([[-1, 0.35, -0.25], [1, 0.35, -0.25], [0, 1, -0.8]])


class Wandering:
    """Rows of unit variance that forget their past over `memory_s`, known second by second."""

    def __init__(self, n_rows: int, memory_s: float, rng: np.random.Generator) -> None:
        self._rng, self._kept = rng, np.exp(-1 / memory_s)
        self._values = [rng.standard_normal(n_rows)]

    def at(self, times_s: np.ndarray) -> np.ndarray:
        """(rows, times), for rising times."""
        first, last = max(int(times_s[0]), 0), max(int(times_s[-1]), 0) + 1
        while len(self._values) <= last:
            change = np.sqrt(1 - self._kept**2) * self._rng.standard_normal(len(self._values[0]))
            self._values.append(self._kept * self._values[-1] + change)
        known = np.array(self._values[first : last + 1]).T
        return np.array([np.interp(times_s, np.arange(first, last + 1), row) for row in known])


class Cortex:
    """It follows the onsets of loud syllables and little of the spectrum, and never twice in the same way."""

    def __init__(self, sfreq: float, signal: float, rng: np.random.Generator) -> None:
        attention, self._rng = rng.spawn(2)
        self._sfreq, self._attention = sfreq, Wandering(1, _ATTENTION_S, attention)
        # It does not grow with a strong signal, which would otherwise be no easier to decode.
        self._variability = _VARIABILITY / max(signal, 1.0)

    def drive(self, onset_s: float, levels: np.ndarray) -> np.ndarray:
        """What the sources follow in place of `band_levels`."""
        n_samples = levels.shape[1]
        onsets = np.maximum(self._adapted((levels**_EXPONENT).mean(axis=0)), 0)
        detail = self._adapted(levels - levels.mean(axis=0))
        response = _unit(self._adapted(onsets)) + _OWN_BAND_SHARE * detail
        state = self._attention.at(onset_s + np.arange(n_samples) / self._sfreq)[0]
        attention = _LEAST_ATTENTION + 2 * (1 - _LEAST_ATTENTION) / (1 + np.exp(-2 * state))
        knots = self._rng.standard_normal(2 + round(_VARIABILITY_HZ * n_samples / self._sfreq))
        noise = np.interp(np.arange(n_samples) * _VARIABILITY_HZ / self._sfreq, np.arange(len(knots)), knots)
        return _RESPONSE_GAIN * (attention * response + self._variability * noise)

    def _adapted(self, rows: np.ndarray) -> np.ndarray:
        kept = np.exp(-1 / (_ADAPTATION_S * self._sfreq))
        return rows - dsp.lfilter([1 - kept], [1, -kept], rows)


def _unit(samples: np.ndarray) -> np.ndarray:
    return samples / (samples.std() or 1.0)


class Contacts:
    """Electrodes that change over a session."""

    def __init__(self, n_channels: int, sfreq: float, rng: np.random.Generator) -> None:
        wandering, self._rng = rng.spawn(2)
        self._state, self._sfreq = Wandering(3 * n_channels, _CONTACT_S, wandering), sfreq
        self._pops = np.zeros(n_channels)

    def factors(self, times_s: np.ndarray) -> list[np.ndarray]:
        """(channels, times) for each channel's gain, its own noise and its hum."""
        start, stop = np.split(self._state.at(times_s[[0, -1]]).T, 2)
        states = np.split(np.linspace(start[0], stop[0], len(times_s)).T, 3)
        return [np.exp(sd * each) for sd, each in zip((_GAIN_SD, _NOISE_SD, _HUM_SD), states, strict=True)]

    def pops(self, n_samples: int) -> np.ndarray:
        """The next (channels, samples): now and then one electrode's potential jumps, and settles again."""
        jumps, kept = np.zeros((len(self._pops), n_samples)), np.exp(-1 / (_POP_S * self._sfreq))
        for _ in range(self._rng.poisson(n_samples / self._sfreq / _MEAN_POP_GAP_S)):
            jumps[tuple(self._rng.integers(jumps.shape))] = self._rng.normal(0, _POP_V)
        pops = dsp.lfilter([1], [1, -kept], jumps, zi=kept * self._pops[:, None])[0]
        self._pops = pops[:, -1]
        return pops


class Articulators:
    """Slow artefacts of the jaw and the tongue. They are the same whenever a word is said."""

    def __init__(self, electrodes: np.ndarray, sfreq: float, anatomy: np.random.Generator) -> None:
        patterns = surface_patterns(electrodes, _JAW_AND_TONGUE + anatomy.normal(0, 0.05, (3, 3)), 0.35)
        self._mix = _MOVEMENT_V * np.column_stack(
            [patterns[:, :2] @ anatomy.uniform(0.7, 1.3, 2), patterns[:, 2]]
        )
        self._smoothing = dsp.windows.hann(round(2 * sfreq / _MOVEMENT_HZ))

    def artefact(self, levels: np.ndarray) -> np.ndarray:
        """(channels, samples) in volts. The jaw follows the first formant, and the tongue the second."""
        movements = np.array([levels[2:4].mean(axis=0), levels[5:7].mean(axis=0) - levels[3:5].mean(axis=0)])
        return self._mix @ dsp.fftconvolve(movements, self._smoothing[None] / self._smoothing.sum(), axes=1)

    @property
    def lead_samples(self) -> int:
        return len(self._smoothing) // 2
