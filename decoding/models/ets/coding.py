"""EEG and speech as the networks take them: few columns, within the range of tanh, with silence at zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy import linalg
from scipy import signal as dsp
from torch import Tensor

from decoding.ridge_regression import relative_penalty, solve_ridge
from decoding.speech.targets import TargetSettings, speech_target

# Coded EEG has this SD, so tanh reaches four of them; artefacts beyond that are cut off.
EEG_SD = 0.25
_SPEECH_PEAK = 0.9
_NEPERS_PER_DB = np.log(10) / 20
# How long before and after speech the EEG is taken to follow it.
RESPONSE_S, RESPONSE_STEP_S = (-0.1, 0.3), 0.024
_SHRINKAGE, _RIDGE = 1e-3, 1e-2
_N_LOUDNESS_BANDS, _LOUDNESS_EXPONENT = 16, 0.5
# Spatial filters are fitted above the slow background and below the muscles.
_TELLING_HZ = (3.0, 20.0)


@dataclass(frozen=True)
class Code:
    """`filters` is (columns, components) and `patterns` the way back. Values under `floor` are lifted to it."""

    offset: np.ndarray
    floor: np.ndarray
    filters: np.ndarray
    patterns: np.ndarray

    @property
    def size(self) -> int:
        return self.filters.shape[1]

    def encode(self, signal: np.ndarray) -> Tensor:
        coded = (np.maximum(signal, self.floor) - self.offset) @ self.filters
        return torch.tensor(coded.clip(-1, 1), dtype=torch.float32)

    def decode(self, coded: Tensor) -> np.ndarray:
        return (coded.numpy() @ self.patterns + self.offset).astype(np.float32)


def log_mel(frames: np.ndarray, target: TargetSettings, rate: float) -> np.ndarray:
    """(frames, bands) of speech in any of the forms that `ets` predicts."""
    if target.kind == "waveform":
        return speech_target(frames.ravel(), target.model_copy(update={"kind": "mel"}), rate, len(frames))
    if target.kind == "linear":
        return np.log(np.maximum(np.exp(frames) @ target.mel_filters().T, target.floor))
    return frames


def spectrogram_code(
    spectrograms: Sequence[np.ndarray], n_components: int, range_db: float, whitening: float = 0.0
) -> Code:
    """For log magnitudes. Silence is the room's level, or `range_db` under the loud parts if that is higher."""
    frames = np.concatenate(spectrograms)
    loud = np.percentile(frames.max(axis=1), 95)
    silence = np.maximum(np.percentile(frames, 20, axis=0), loud - range_db * _NEPERS_PER_DB)
    above = np.maximum(frames, silence).astype(np.float64) - silence
    axes = np.eye(len(silence))
    if n_components:
        powers, axes = (each[..., ::-1][..., :n_components] for each in linalg.eigh(above.T @ above))
        axes = axes * (powers.clip(0) + 1e-4 * powers[0] + 1e-12) ** (-whitening / 2)
        # A fixed rotation shares the first axis, which is far the largest, among all of tanh's outputs.
        axes = axes @ linalg.qr(np.random.default_rng(0).standard_normal((axes.shape[1],) * 2))[0]
    gain = _SPEECH_PEAK / (np.percentile(np.abs(above @ axes).max(axis=1), 99) or 1.0)
    return Code(silence, silence, axes * gain, linalg.pinv(axes) / gain)


def waveform_code(waveforms: Sequence[np.ndarray]) -> Code:
    frames = np.concatenate(waveforms)
    return _linear_code(np.eye(frames.shape[1]), _SPEECH_PEAK / (np.percentile(np.abs(frames), 99.9) or 1.0))


def channel_code(n_channels: int) -> Code:
    """For standardised EEG."""
    return _linear_code(np.eye(n_channels), EEG_SD)


def _linear_code(identity: np.ndarray, gain: float) -> Code:
    return Code(np.zeros(len(identity)), np.full(len(identity), -np.inf), identity * gain, identity / gain)


def loudness(mels: Sequence[np.ndarray]) -> list[np.ndarray]:
    """(frames, bands) for each log-mel spectrogram: what EEG follows most nearly in a linear way. Silence is 0."""
    edges = np.unique(np.arange(_N_LOUDNESS_BANDS) * mels[0].shape[1] // _N_LOUDNESS_BANDS)
    levels = [np.add.reduceat(np.exp(2 * mel), edges, axis=1) ** (_LOUDNESS_EXPONENT / 2) for mel in mels]
    room = np.percentile(np.concatenate(levels), 20, axis=0)
    return [np.maximum(level - room, 0).astype(np.float32) for level in levels]


def spatial_code(
    overt: Sequence[np.ndarray],
    imagined: Sequence[np.ndarray],
    levels: Sequence[np.ndarray],
    rate: float,
    n_components: int,
) -> Code:
    """The mixtures of channels in which the overt EEG follows the speech's `loudness` most, for their power."""
    lags = np.unique(np.rint(np.arange(*RESPONSE_S, RESPONSE_STEP_S) * rate).astype(int))
    speech = np.concatenate([_lagged(_telling_band(level, rate), lags) for level in levels])
    eeg, silent_eeg = (np.concatenate([_telling_band(e, rate) for e in side]) for side in (overt, imagined))
    cross = _moments(speech, eeg)
    gram = _moments(speech, speech)
    explained = cross.T @ solve_ridge(gram, cross, relative_penalty(gram, _RIDGE))
    power = shrunk(_moments(eeg, eeg) + _moments(silent_eeg, silent_eeg), _SHRINKAGE)
    shares, filters = (each[..., ::-1][..., :n_components] for each in linalg.eigh(explained, power))
    whole = np.concatenate([*overt, *imagined])
    covariance = shrunk(_moments(whole, whole), _SHRINKAGE)
    # Each is scaled by the root of its correlation, so that those with little but noise weigh less.
    gains = EEG_SD * ((shares.clip(0) + 1e-6) / (shares[0] + 1e-6)) ** 0.25
    filters = filters * gains / np.sqrt(np.diag(filters.T @ covariance @ filters))
    # A strong response must not be cut off at the end of the range.
    filters /= np.percentile(np.abs(whole @ filters), 99.9, axis=0).clip(min=1)
    patterns = linalg.solve(filters.T @ covariance @ filters, filters.T @ covariance, assume_a="pos")
    zeros = np.zeros(len(filters))
    return Code(zeros, zeros - np.inf, filters, patterns)


@cache
def _band_pass(rate: float) -> np.ndarray:
    high_hz = min(_TELLING_HZ[1], 0.4 * rate)
    return dsp.butter(2, (min(_TELLING_HZ[0], high_hz / 2), high_hz), "band", fs=rate, output="sos")


def _telling_band(signal: np.ndarray, rate: float) -> np.ndarray:
    return dsp.sosfilt(_band_pass(rate), signal - signal[0], axis=0).astype(np.float32)


def _moments(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.T @ second).astype(np.float64) / len(first)


def _lagged(signal: np.ndarray, lags: np.ndarray) -> np.ndarray:
    samples = (np.arange(len(signal))[:, None] - lags).clip(0, len(signal) - 1)
    return signal[samples].reshape(len(signal), -1)


def shrunk(covariance: np.ndarray, share: float) -> np.ndarray:
    return covariance + relative_penalty(covariance, share) * np.eye(len(covariance))
