"""A denoiser for imagined EEG, which is ours: template matching shrinks it towards the responses to training speech.

A hidden Markov model runs through the response to one recording, from any onset and at a wandering speaking rate.
Recordings count by how well they explain the EEG. No label is used, but the vocabulary is closed by this.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch
from scipy import linalg, ndimage
from scipy import signal as dsp
from torch import Tensor

from decoding.models.ets.coding import RESPONSE_S, shrunk
from decoding.models.ets.response import Response

# Time and memory grow with the square of a phase's length.
LONGEST_S = 20.0
_FRAME_RATE, _FILTER_S, _N_PAST_FRAMES = 62.5, 0.064, 4
# Chances in each frame: that the word begins, and that its speaking rate is a half less, or a half more.
_ONSET, _OTHER_PACE = 0.01, 0.3
# Odds that a phase holds no word, or no whole one.
_UNFINISHED = 1e-3
_N_LIKELIEST, _SOUNDING = 8, 0.02
# No one frame, such as that of an artefact, rules a path out by more than this.
_LEAST_LOG_ODDS = -50.0


def _step(rate: float) -> int:
    """Samples from frame to frame."""
    return max(round(rate / _FRAME_RATE), 1)


def _with_past(eeg: np.ndarray, rate: float) -> np.ndarray:
    """(..., samples, columns) without what is too fast for frames, beside copies that are whole frames older."""
    step, n_samples = _step(rate), eeg.shape[-2]
    low_pass = dsp.firwin(2 * round(_FILTER_S * rate) + 1, 0.77 / step)
    slow = ndimage.convolve1d(eeg, low_pass, axis=-2, mode="constant")
    slow = np.pad(slow, [*[(0, 0)] * (eeg.ndim - 2), (_N_PAST_FRAMES * step, 0), (0, 0)])
    return np.concatenate(
        [slow[..., start : start + n_samples, :] for start in range(_N_PAST_FRAMES * step, -1, -step)],
        axis=-1,
    )


def _fit_whitener(backgrounds: Sequence[Tensor], rate: float) -> np.ndarray:
    """From `_with_past` to what the past does not predict of a frame, at unit variance."""
    frames = np.concatenate([_with_past(each.numpy(), rate) for each in backgrounds]).astype(np.float64)
    covariance, n = shrunk(frames.T @ frames / len(frames), 1e-4), backgrounds[0].shape[1]
    surprise = np.vstack([np.eye(n), -linalg.solve(covariance[n:, n:], covariance[n:, :n], assume_a="pos")])
    powers, axes = linalg.eigh(surprise.T @ covariance @ surprise)
    return (surprise @ axes / np.sqrt(powers)).astype(np.float32)


class Matcher:
    """`levels` is the recordings' loudness, (recordings, states, bands), with silence at both ends."""

    def __init__(self, response: Response, whitener: np.ndarray, levels: np.ndarray) -> None:
        self._response, self._whitener, self._levels = response, whitener, levels
        self._step = step = _step(response.rate)
        self._moves = (
            (step // 2, _OTHER_PACE),
            (step, 1 - 2 * _OTHER_PACE),
            (2 * step - step // 2, _OTHER_PACE),
        )
        self._templates = _with_past(response.to(torch.tensor(levels)).numpy(), response.rate) @ whitener
        is_over = levels.sum(axis=2)[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
        self._endings = np.where(is_over, 1.0, _UNFINISHED)

    @classmethod
    def fit(cls, response: Response, backgrounds: Sequence[Tensor], levels: Sequence[Tensor]) -> "Matcher":
        words = []
        for level in levels:
            power = level.square().sum(dim=1).numpy()
            sounding = np.flatnonzero(power >= _SOUNDING * power.max())
            words.append(level[sounding[0] : sounding[-1] + 1].numpy())
        before, after = (
            math.ceil(abs(span) * response.rate) + 2 * _step(response.rate) for span in RESPONSE_S
        )
        longest = max(map(len, words))
        padded = np.array([np.pad(word, ((before, longest - len(word) + after), (0, 0))) for word in words])
        return cls(response, _fit_whitener(backgrounds, response.rate), padded)

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "response": self._response.weights.numpy(),
            "whitener": self._whitener,
            "levels": self._levels,
        }

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], rate: float) -> "Matcher":
        return cls(Response(torch.tensor(arrays["response"]), rate), arrays["whitener"], arrays["levels"])

    def denoise(self, eeg: Tensor, share: float) -> Tensor:
        """(samples, columns), of which `share` is the expected response and the rest is as it was."""
        pieces = (eeg - eeg.mean(dim=0)).split(round(LONGEST_S * self._response.rate))
        levels = np.concatenate([self.expected_levels(piece.numpy()) for piece in pieces])
        expected = self._response.to(torch.tensor(levels, dtype=torch.float32)[None])[0]
        return eeg.lerp(expected - expected.mean(dim=0), share)

    def likelihoods(self, eeg: np.ndarray) -> np.ndarray:
        """Of each recording, for EEG of zero mean. They add up to 1."""
        (last,) = deque(self._forward(eeg, self._templates), maxlen=1)
        weights = (last * self._endings).sum(axis=1)
        return weights / weights.sum()

    def expected_levels(self, eeg: np.ndarray) -> np.ndarray:
        """(samples, bands): the mean loudness over all paths through the likeliest recordings."""
        best = np.argsort(-self.likelihoods(eeg), kind="stable")[:_N_LIKELIEST]
        *earlier, last = self._forward(eeg, self._templates[best])
        chances = last * self._endings[best] / (last * self._endings[best]).sum()
        # Each state stands for a frame: its own sample and those up to the next.
        levels = np.concatenate([np.roll(self._levels[best], -n, axis=1) for n in range(self._step)], axis=2)
        frames = [np.tensordot(chances, levels)]
        for forward in reversed(earlier):
            chances = forward * self._moved_back(chances / (self._moved(forward) + 1e-300))
            frames.append(np.tensordot(chances, levels))
        return np.array(frames[::-1]).reshape(-1, self._levels.shape[2])[: len(eeg)]

    def _forward(self, eeg: np.ndarray, templates: np.ndarray) -> Iterator[np.ndarray]:
        """For each frame, the (recordings, states) chances given the EEG up to it."""
        energies, flat = (templates**2).sum(axis=2) / 2, templates.reshape(-1, templates.shape[2])
        chances = np.zeros(energies.shape)
        chances[:, 0] = 1
        for frame in _with_past(eeg, self._response.rate)[:: self._step] @ self._whitener:
            log_odds = (flat @ frame).reshape(energies.shape) - energies
            chances = self._moved(chances) * np.exp(np.maximum(log_odds - log_odds.max(), _LEAST_LOG_ODDS))
            chances /= chances.sum()
            yield chances

    def _moved(self, chances: np.ndarray) -> np.ndarray:
        """One frame on. The first state waits for the word, and the last is never left."""
        leaving, moved = chances.copy(), np.zeros_like(chances)
        leaving[:, 0] *= _ONSET
        moved[:, 0], n_states = (1 - _ONSET) * chances[:, 0], chances.shape[1]
        for move, chance in self._moves:
            moved[:, move:] += chance * leaving[:, : n_states - move]
            moved[:, -1] += chance * leaving[:, n_states - move :].sum(axis=1)
        return moved

    def _moved_back(self, values: np.ndarray) -> np.ndarray:
        """For each state, the mean of `values` over where `_moved` takes it."""
        states = np.arange(values.shape[1])
        back = np.sum(
            [chance * values[:, (states + move).clip(max=states[-1])] for move, chance in self._moves], axis=0
        )
        back[:, 0] = _ONSET * back[:, 0] + (1 - _ONSET) * values[:, 0]
        return back
