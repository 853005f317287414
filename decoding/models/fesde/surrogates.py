"""Surrogate trials, which are ours. From a few repeats of a sentence, a network learns their noise by heart.

A response function, fitted on the training trials, turns a trial's sound into EEG. To that is added what it leaves
unexplained of another trial, with new phases.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from decoding.data.example import Example
from decoding.data.scratch import ScratchArrays
from decoding.data.trials import grouped
from decoding.lagged_regression import apply_weights, lags_in_frames, moments
from decoding.models.fesde.excerpts import Excerpts, fitted_to
from decoding.ridge_regression import relative_penalty, solve_ridge

_N_BANDS, _WINDOW_S, _LAGS_S = 12, 0.025, (-0.4, 0.05)
# Of the response of all subjects, and of how one departs from it.
_SHARED_PENALTY, _OWN_PENALTY = 0.01, 0.1
# The fit takes up some of the training trials' noise, which new trials will have.
_NOISE_GAIN, _SIZE_SPREAD = 1.15, 0.1


def band_levels(speech: np.ndarray, audio_rate: float) -> np.ndarray:
    """Compressed mel amplitudes, (EEG samples, bands), of a waveform that has a row for each EEG sample."""
    import librosa

    n_fft, hop = 2 * round(_WINDOW_S * audio_rate / 2), speech.shape[1]
    sound = fitted_to(speech.ravel(), max(speech.size, n_fft))
    powers = librosa.feature.melspectrogram(
        y=sound, sr=audio_rate, n_fft=n_fft, hop_length=hop, n_mels=_N_BANDS
    )
    # Speech falls off with frequency, and all bands should weigh alike.
    tilt = librosa.mel_frequencies(_N_BANDS + 2, fmax=audio_rate / 2)[1:-1] / 100
    return ((powers.T[: len(speech)] * tilt**2) ** 0.25).astype(np.float32)


@dataclass(frozen=True)
class Surrogate:
    """`response` is the part of the example's standardised EEG that its sound explains."""

    example: Example
    response: np.ndarray
    backgrounds: Excerpts

    def __len__(self) -> int:
        return len(self.example)

    def draw(self) -> Example:
        background = self.backgrounds.draw()[: len(self)]
        spectrum = np.fft.rfft(background, len(self), axis=0) * np.sqrt(len(self) / len(background))
        # All channels turn alike, so their cross-spectra are kept.
        spectrum[1:] *= np.exp(2j * np.pi * torch.rand(len(spectrum) - 1, 1).numpy())
        size = float((_SIZE_SPREAD * torch.randn(())).exp())
        eeg = size * self.response + _NOISE_GAIN * np.fft.irfft(spectrum, len(self), axis=0)
        return replace(self.example, unscaled_eeg=self.example.scale.undo(eeg))


def surrogates_of(examples: Sequence[Example], levels: Sequence[np.ndarray], rate: float) -> list[Surrogate]:
    """`levels` are (samples, bands) of each example's sound, in step with its EEG."""
    lags, pairs, scratch = (
        lags_in_frames(_LAGS_S, rate),
        list(zip(examples, levels, strict=True)),
        ScratchArrays(),
    )

    def covariances(chosen: Sequence[tuple[Example, np.ndarray]]) -> tuple[np.ndarray, ...]:
        return moments(((level, example.eeg) for example, level in chosen), lags).covariances()[:2]

    gram, cross = covariances(pairs)
    shared, found = solve_ridge(gram, cross, relative_penalty(gram, _SHARED_PENALTY)), list[Surrogate]()
    for own in grouped(pairs, lambda pair: pair[0].trial.subject).values():
        gram, cross = covariances(own)
        weights = shared + solve_ridge(gram, cross - gram @ shared, relative_penalty(gram, _OWN_PENALTY))
        weights = weights.reshape(len(lags), -1, weights.shape[1]).astype(np.float32)
        responses = [(example, scratch.keep(apply_weights(level, weights, lags))) for example, level in own]
        left = [scratch.keep(example.eeg - response) for example, response in responses]
        backgrounds = Excerpts(left, max(map(len, left)))
        found += [Surrogate(example, response, backgrounds) for example, response in responses]
    return found
