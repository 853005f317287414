"""All in the EEG that has nothing to do with speech, made a second at a time."""

from collections.abc import Collection

import numpy as np
from scipy import signal as dsp

from acquisition.simulation.head import dipole_patterns, surface_patterns
from acquisition.simulation.realistic import Contacts

_N_BRAIN_SOURCES = 60
_BRAIN_V, _LOCAL_V, _AMPLIFIER_V, _ALPHA_V, _DRIFT_V = 11e-6, 3e-6, 1e-6, 5e-6, 25e-6
_BLINK_V, _BLINK_S, _MEAN_BLINK_GAP_S, _MAINS_V = 160e-6, 0.3, 4.0, 4e-6
_WARM_UP_S = 4


class _ColouredNoise:
    """Rows of filtered white noise with unit variance that go on from call to call."""

    def __init__(self, sos: np.ndarray, n_rows: int, rng: np.random.Generator, n_warm_up: int) -> None:
        self._sos, self._rng = sos, rng
        self._state = np.zeros((len(sos), n_rows, 2))
        self._gain = 1 / np.linalg.norm(dsp.sosfilt(sos, dsp.unit_impulse(4 * n_warm_up)))
        self.next(n_warm_up)

    def next(self, n_samples: int) -> np.ndarray:
        white = self._rng.standard_normal((self._state.shape[1], n_samples))
        coloured, self._state = dsp.sosfilt(self._sos, white, zi=self._state)
        return self._gain * coloured


def _one_over_f(sfreq: float) -> np.ndarray:
    """Poles and zeros in turn give a power slope of about -1.3 from 0.4 Hz up."""
    poles_hz = 0.4 * 6.0 ** np.arange(4)
    zeros_hz = poles_hz * 6.0**0.65
    return dsp.zpk2sos(np.exp(-2 * np.pi * zeros_hz / sfreq), np.exp(-2 * np.pi * poles_hz / sfreq), 1.0)


class Background:
    """Leaving a source out with `without` changes no other source."""

    def __init__(
        self,
        electrodes: np.ndarray,
        sfreq: float,
        mains_hz: float,
        anatomy: np.random.Generator,
        chance: np.random.Generator,
        without: Collection[str],
        contacts: Contacts | None = None,
    ) -> None:
        self._contacts = contacts
        self._sfreq, self._mains_hz, self._without, self._chance = sfreq, mains_hz, without, chance
        self._n_block, self._n_made = round(sfreq), 0
        n_channels, n_warm_up = len(electrodes), round(_WARM_UP_S * sfreq)

        places = anatomy.standard_normal((_N_BRAIN_SOURCES, 3))
        places[:, 2] = np.abs(places[:, 2]) - 0.3
        brain = dipole_patterns(electrodes, places, anatomy.standard_normal(places.shape))
        local = np.diag(anatomy.uniform(0.7, 1.4, n_channels))
        self._pink_mix = np.hstack([_BRAIN_V / np.sqrt(_N_BRAIN_SOURCES) * brain, _LOCAL_V * local])
        self._pink = _ColouredNoise(_one_over_f(sfreq), self._pink_mix.shape[1], chance, n_warm_up)

        occipital = np.array([[-0.35, -0.9, 0.3], [0.35, -0.9, 0.3]]) + anatomy.normal(0, 0.1, (2, 3))
        self._alpha_mix = _ALPHA_V / np.sqrt(2) * dipole_patterns(electrodes, occipital, occipital)
        band = anatomy.uniform(9, 11) + np.array([-0.8, 0.8])
        self._alpha = _ColouredNoise(
            dsp.butter(2, band, "band", fs=sfreq, output="sos"), 2, chance, n_warm_up
        )

        self._blink_mix = surface_patterns(electrodes, np.array([[0.0, 1.0, -0.3]]), 0.5)
        self._blinks = np.zeros(2 * self._n_block)
        self._next_blink = round(chance.exponential(_MEAN_BLINK_GAP_S) * sfreq)

        phases = np.exp(1j * anatomy.normal(0, 0.3, (n_channels, 1)))
        self._mains = _MAINS_V * anatomy.lognormal(0, 0.4, (n_channels, 1)) * phases
        self._drift = chance.normal(0, _DRIFT_V, n_channels)

    def next_block(self) -> np.ndarray:
        """(channels, one second of samples), in volts."""
        n_samples = self._n_block
        times = (self._n_made + np.arange(n_samples)) / self._sfreq
        gain, own_noise, hum = self._contacts.factors(times) if self._contacts else (1.0, 1.0, 1.0)
        pink = self._pink.next(n_samples)
        pink[_N_BRAIN_SOURCES:] *= own_noise
        sources = {
            "brain": self._pink_mix @ pink,
            "amplifier": own_noise * self._chance.normal(0, _AMPLIFIER_V, (len(self._drift), n_samples)),
            "alpha": self._alpha_mix @ self._alpha.next(n_samples),
            "blinks": self._blink_mix * self._next_blinks(),
            "drift": self._next_drift(),
        }
        if self._mains_hz < self._sfreq / 2:
            sources["mains"] = hum * (self._mains * np.exp(2j * np.pi * self._mains_hz * times)).real
        if self._contacts:
            sources["drift"] += self._contacts.pops(n_samples)
        self._n_made += n_samples
        return gain * np.sum(
            [source * (name not in self._without) for name, source in sources.items()], axis=0
        )

    def _next_blinks(self) -> np.ndarray:
        while (start := self._next_blink - self._n_made) < self._n_block:
            length = round(_BLINK_S * self._chance.uniform(0.8, 1.3) * self._sfreq)
            self._blinks[start : start + length] += (
                _BLINK_V * self._chance.uniform(0.7, 1.3) * np.hanning(length)
            )
            self._next_blink += length + round(self._chance.exponential(_MEAN_BLINK_GAP_S) * self._sfreq)
        block, rest = np.split(self._blinks, 2)
        self._blinks = np.concatenate([rest, np.zeros(self._n_block)])
        return block

    def _next_drift(self) -> np.ndarray:
        kept = np.exp(-1 / 60)  # Electrode potentials wander over about a minute.
        start = self._drift
        self._drift = kept * start + self._chance.normal(0, _DRIFT_V * np.sqrt(1 - kept**2), len(start))
        return np.linspace(start, self._drift, self._n_block, endpoint=False).T
