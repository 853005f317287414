"""What reaches the simulated microphone and the simulated amplifier's auxiliary inputs, by true times."""

from collections.abc import Mapping

import numpy as np
from scipy import signal as dsp

# How much of the loudspeaker reaches the microphone.
LOUDSPEAKER_LEAK = 0.3
_HALF_TAPS_A_SAMPLE = 8
_FLASH_S, _RISE_S, _TRIGGER_S = 0.1, 0.002, 0.01
_LINE_UV, _LIGHT_UV, _NOISE_UV, _HUM_UV = 20_000.0, 5_000.0, 5.0, 20.0


class Loudspeaker:
    """The played sound, as a converter at `sfreq` takes it. The anti-aliasing filter adds no delay of its own."""

    def __init__(self, rate: float, sfreq: float) -> None:
        self._half = round(_HALF_TAPS_A_SAMPLE * max(rate / sfreq, 1))
        self._kernel = dsp.firwin(2 * self._half + 1, 0.45 * min(sfreq, rate), fs=rate)
        self._samples, self._times = np.zeros(0), np.zeros(0)

    def add(self, samples: np.ndarray, times: np.ndarray) -> None:
        self._samples, self._times = np.append(self._samples, samples), np.append(self._times, times)

    def heard_at(self, times: np.ndarray) -> np.ndarray:
        if len(self._times) < 2:
            return np.zeros(len(times))
        nearest = np.interp(times, self._times, np.arange(len(self._times))).round().astype(int)
        padded = np.pad(self._samples, self._half)
        heard = np.lib.stride_tricks.sliding_window_view(padded, len(self._kernel))[nearest] @ self._kernel
        heard *= (times >= self._times[0]) & (times <= self._times[-1])
        first_needed = max(nearest[-1] - self._half, 0)
        self._samples, self._times = self._samples[first_needed:], self._times[first_needed:]
        return heard


class AuxiliaryInputs:
    """`names` are the inputs' labels, by the rig's keys. The microphone's hears the loudspeaker alone."""

    def __init__(self, names: Mapping[str, str], rate: float, sfreq: float, mains_hz: float) -> None:
        self._keys, self._mains_hz, self._chance = list(names), mains_hz, np.random.default_rng(0)
        self.loudspeaker = Loudspeaker(rate, sfreq)
        self.flashes: list[float] = []
        self.triggers: list[tuple[int, float]] = []

    def values_at(self, times: np.ndarray) -> np.ndarray:
        """(inputs, samples): microvolts, or a trigger's code."""
        sound, light, codes = _LINE_UV * self.loudspeaker.heard_at(times), 0 * times, 0 * times
        for at in self.flashes[-3:]:
            light += _LIGHT_UV * (0.5 + np.minimum(times - at, at + _FLASH_S - times) / _RISE_S).clip(0, 1)
        for code, at in self.triggers[-5:]:
            codes[(times >= at) & (times < at + _TRIGGER_S)] = code
        noise = self._chance.normal(0, _NOISE_UV, len(times)) + _HUM_UV * np.sin(
            2 * np.pi * self._mains_hz * times
        )
        inputs = {
            "sound_channel": sound + noise,
            "microphone_channel": LOUDSPEAKER_LEAK * sound + noise,
            "photodiode_channel": light + noise,
            "trigger_channel": codes,
        }
        return np.array([inputs[key] for key in self._keys]).reshape(-1, len(times))
