"""What each frame costs in each senone, from the four nearest Gaussians of its codebook."""

import numpy as np

from decoding.features.lanes import compiled
from evaluation.metrics.sphinx.model import FINE_BITS, STEP, AcousticModel

# A Gaussian costs at most this much more than the frame's nearest.
_MOST_COST = 96
_INDEX_BITS, _LEAST_DENSITY = 7, -(2.0**23)
# What two costs that lie so far apart save, when their probabilities are added.
_SAVINGS = np.rint(np.log1p(np.exp(-STEP * np.arange(256))) / STEP).astype(np.uint8)


@compiled
def _keep_nearest(densities: np.ndarray, nearest: np.ndarray) -> None:
    """Of (Gaussians, frames), the four highest as (4, frames), each with its number in its last bits."""
    nearest[:] = np.iinfo(np.int32).min
    first, second, third, fourth = nearest[0], nearest[1], nearest[2], nearest[3]
    for number in range(len(densities)):
        row = densities[number]
        # With no branch, the compiler takes many frames in a step.
        for frame in range(len(row)):
            key = np.int32(np.int32(max(row[frame], np.float32(_LEAST_DENSITY))) << _INDEX_BITS | number)
            first[frame], key = max(first[frame], key), min(first[frame], key)
            second[frame], key = max(second[frame], key), min(second[frame], key)
            third[frame], key = max(third[frame], key), min(third[frame], key)
            fourth[frame] = max(fourth[frame], key)


@compiled
def _add_mixtures(weights: np.ndarray, numbers: np.ndarray, own_costs: np.ndarray, costs: np.ndarray) -> None:
    """One codebook's. `weights` is (Gaussians, senones), `costs` (frames, senones), and the others (4, frames)."""
    for frame in range(len(costs)):
        a, b, c, d = (
            weights[numbers[0, frame]],
            weights[numbers[1, frame]],
            weights[numbers[2, frame]],
            weights[numbers[3, frame]],
        )
        own = own_costs[:, frame]
        for senone in range(len(a)):
            total = a[senone] + own[0]
            for cost in (b[senone] + own[1], c[senone] + own[2], d[senone] + own[3]):
                total = min(total, cost) - _SAVINGS[np.uint8(abs(total - cost))]
            costs[frame, senone] += total


class SenoneScorer:
    """`senones` are those of the model that a search needs, in the order of the costs' columns."""

    def __init__(self, model: AcousticModel, wanted: np.ndarray) -> None:
        wanted = np.unique(wanted)
        self._phones = np.unique(model.codebooks[wanted])
        groups = [wanted[model.codebooks[wanted] == phone] for phone in self._phones]
        self.senones, self._gaussians = np.concatenate(groups), model.gaussians[:, self._phones]
        self._weights = [np.ascontiguousarray(model.weights[:, :, group]) for group in groups]

    def costs(self, streams: np.ndarray) -> np.ndarray:
        """(frames, senones) for features of (streams, frames, cepstra)."""
        n_frames = streams.shape[1]
        costs = [np.zeros((n_frames, weights.shape[2]), np.int32) for weights in self._weights]
        nearest = np.empty((len(self._phones), 4, n_frames), np.int32)
        for stream, features in enumerate(streams):
            terms = np.vstack([features.T**2, features.T, np.ones(n_frames)]).astype(np.float32)
            for gaussians, own in zip(self._gaussians[stream], nearest, strict=True):
                _keep_nearest(gaussians @ terms, own)
            densities, numbers = nearest >> _INDEX_BITS + FINE_BITS, nearest & 2**_INDEX_BITS - 1
            own_costs = np.minimum(densities[:, 0].max(axis=0) - densities, _MOST_COST)
            for weights, *of_codebook in zip(self._weights, numbers, own_costs, costs, strict=True):
                _add_mixtures(weights[stream], *of_codebook)
        return np.hstack(costs)
