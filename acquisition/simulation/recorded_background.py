"""A background with the spectra and the spatial structure of a user's own recording.

Segments of it are drawn at random and given new phases, the same in all channels. That lasts for any length without
repeating a sample, and leaves nothing of the timing of what the person heard.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy import signal as dsp

from studyio.errors import UserError
from studyio.events import GAP, JOIN
from studyio.study import Recording

_SEGMENT_S, _FEWEST_SEGMENTS, _MOST_SEGMENTS = 4, 8, 150


@dataclass(frozen=True)
class BackgroundSpectra:
    """`values` is (segments, channels, frequencies), in volts."""

    channels: tuple[str, ...]
    sfreq: float
    values: np.ndarray


def _taper(n_samples: int) -> np.ndarray:
    return np.sqrt(dsp.windows.hann(n_samples, sym=False))


def read_background(recording: Recording) -> BackgroundSpectra:
    raw = recording.read_raw().set_annotations(None).pick("eeg")
    sfreq, length = raw.info["sfreq"], 2 * round(_SEGMENT_S / 2 * raw.info["sfreq"])
    breaks = [
        (e.onset * sfreq, (e.onset + e.duration) * sfreq)
        for e in recording.events()
        if e.trial_type in (GAP, JOIN)
    ]
    starts = [
        start
        for start in range(0, raw.n_times - length + 1, length // 2)
        if not any(low < start + length - 0.5 and high > start + 0.5 for low, high in breaks)
    ]
    segments = (raw.get_data(start=s, stop=s + length) for s in starts[:: len(starts) // _MOST_SEGMENTS + 1])
    # Twice the power, since the taper takes half.
    values = [
        fft.rfft(np.sqrt(2) * dsp.detrend(each) * _taper(length))
        for each in segments
        if np.isfinite(each).all()
    ]
    if len(values) < _FEWEST_SEGMENTS:
        raise UserError(
            f"{recording.name} has too little unbroken EEG to be a background: it needs {_FEWEST_SEGMENTS} "
            f"segments of {_SEGMENT_S} s. Give a continuous recording of a minute or more."
        )
    return BackgroundSpectra(tuple(raw.ch_names), sfreq, np.array(values, np.complex64))


class RecordedBackground:
    def __init__(self, spectra: BackgroundSpectra, chance: np.random.Generator) -> None:
        self._values, self._chance = spectra.values, chance
        self._fading = np.hsplit(self._segment(), 2)[1]

    def _segment(self) -> np.ndarray:
        spectrum = self._values[self._chance.integers(len(self._values))]
        samples = fft.irfft(spectrum * np.exp(2j * np.pi * self._chance.random(spectrum.shape[1])))
        return samples * _taper(samples.shape[1])

    def next_block(self) -> np.ndarray:
        """(channels, half a segment), in volts."""
        rising, fading = np.hsplit(self._segment(), 2)
        block, self._fading = self._fading + rising, fading
        return block
