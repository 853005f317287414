"""Polynomial kernel PCA that scales: fitted on a sample of landmark frames, applied in chunks."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from studyio.errors import UserError
from studyio.files import check_format_version
from studyio.pages import ACCENT, MUTED, WARNING, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
MAX_LANDMARKS = 10_000
State = dict[str, np.ndarray]
_CHUNK_VALUES = 2**20
_RANK_TOLERANCE = 1e-10
_N_PLOTTED = 200


def fit_kpca(
    chunks: Iterable[np.ndarray],
    n_components: int,
    *,
    n_landmarks: int = 2000,
    degree: int = 3,
    seed: int = 0,
) -> State:
    """Fit on arrays of (frames, features), which may be memory-mapped and are read twice.

    Features are standardised over all frames. The rest is scikit-learn's `KernelPCA(kernel="poly")`, with
    the kernel (x . y / n_features + 1) ** degree, on `n_landmarks` frames drawn at random, or on all.
    """
    from scipy import linalg

    if not 1 <= n_components < n_landmarks <= MAX_LANDMARKS or degree < 1:
        raise UserError(
            f"KPCA cannot find {n_components} components of degree {degree} from {n_landmarks} landmarks. It "
            f"needs more landmarks than components, at most {MAX_LANDMARKS:,}, and a degree of 1 or more."
        )
    n_frames, mean, scale = _moments(chunks)
    if n_frames <= n_components:
        raise UserError(
            f"KPCA cannot find {n_components} components in {n_frames} frames. "
            "Train on more data, or ask for fewer components."
        )
    chosen = np.random.default_rng(seed).choice(n_frames, min(n_landmarks, n_frames), replace=False)
    landmarks = (_take(chunks, np.sort(chosen)) - mean) / scale

    kernel = _kernel(landmarks, landmarks, degree)
    kernel_means = kernel.mean(axis=0)
    kernel -= kernel_means
    kernel -= kernel.mean(axis=1, keepdims=True)
    total = np.trace(kernel)
    n_found = min(len(kernel), max(n_components, _N_PLOTTED))
    with threadpool_limits(1):
        values, vectors = linalg.eigh(
            kernel.T, subset_by_index=(len(kernel) - n_found, len(kernel) - 1), overwrite_a=True
        )
    values, vectors = values[::-1], vectors[:, ::-1][:, :n_components]
    if values[0] <= _RANK_TOLERANCE:
        raise UserError("KPCA found no variation: every feature is constant. Check that the EEG is not flat.")
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(n_components)])
    # Components beyond the rank of the data are rounding noise, and come out as zeros.
    real = np.where(values > _RANK_TOLERANCE * values[0], values, np.inf)[:n_components]
    weights = (vectors - vectors.mean(axis=0)) / np.sqrt(real)
    linear = linalg.svdvals(landmarks - landmarks.mean(axis=0)) ** 2
    return {
        "format_version": np.array([FORMAT_VERSION]),
        "mean": mean,
        "scale": scale,
        "degree": np.array([degree]),
        "landmarks": landmarks,
        "weights": np.ascontiguousarray(weights),
        "offset": kernel_means @ weights,
        "explained": np.maximum(values, 0) / total,
        "linear_explained": linear / linear.sum(),
    }


def apply_kpca(state: State, frames: np.ndarray) -> np.ndarray:
    """Float32 (frames, components) of (frames, features), which may be memory-mapped."""
    check_format_version(int(state["format_version"][0]), FORMAT_VERSION, "The fitted KPCA")
    landmarks, weights = state["landmarks"], state["weights"]
    if frames.ndim != 2 or frames.shape[1] != landmarks.shape[1]:
        raise UserError(
            f"KPCA was fitted on {landmarks.shape[1]} features a frame, but got an array of shape "
            f"{frames.shape}. Use the same channels and feature set as in training."
        )
    reduced = np.empty((len(frames), weights.shape[1]), dtype=np.float32)
    step = _CHUNK_VALUES // len(landmarks)

    def reduce(first: int) -> None:
        standard = (frames[first : first + step] - state["mean"]) / state["scale"]
        kernel = _kernel(standard, landmarks, int(state["degree"][0]))
        reduced[first : first + step] = kernel @ weights - state["offset"]

    # BLAS's own threads wait for each other after every small product, which stalls on a busy machine.
    n_threads = max((library["num_threads"] for library in _blas().info()), default=1)
    with _blas().limit(limits=1), ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(reduce, range(0, len(frames), step)))
    return reduced


def explained_variance_figure(state: State, *, simulated: bool = False) -> "Figure":
    """Cumulative explained variance in the kernel's space, and by linear PCA, as the papers plot it."""
    figure = new_figure(6.5, 3.6)
    axes = figure.add_subplot()
    for key, label, colour in (
        ("linear_explained", "Linear PCA", MUTED),
        ("explained", "Kernel PCA", ACCENT),
    ):
        axes.plot(100 * np.cumsum(np.r_[0, state[key]]), color=colour, label=label)
    n_kept = state["weights"].shape[1]
    kept = 100 * state["explained"][:n_kept].sum()
    axes.plot(n_kept, kept, "o", color=WARNING, label=f"{n_kept} kept: {kept:.0f}%")
    axes.set(xlabel="Components", ylabel="Explained variance (%)", xlim=(0, None), ylim=(0, 102))
    axes.set_title(f"Variance of {len(state['landmarks']):,} training frames" + " (simulated)" * simulated)
    axes.legend(frameon=False)
    axes.grid(alpha=0.3)
    return figure


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _kernel(frames: np.ndarray, landmarks: np.ndarray, degree: int) -> np.ndarray:
    kernel = (frames / frames.shape[1]) @ landmarks.T
    # A few rows at a time stay in the processor's cache; numpy's general power is ten times slower.
    for first in range(0, len(kernel), 16):
        rows = kernel[first : first + 16]
        rows += 1
        base = rows.copy()
        for _ in range(degree - 1):
            rows *= base
    return kernel


def _moments(chunks: Iterable[np.ndarray]) -> tuple[int, np.ndarray, np.ndarray]:
    """Number of frames, and each feature's mean and standard deviation (1 where it is constant)."""
    count, origin = 0, None
    sums = squares = np.zeros(1)
    for chunk in chunks:
        if chunk.ndim != 2 or not chunk.shape[1] or (origin is not None and chunk.shape[1] != len(origin)):
            raise UserError(f"KPCA needs arrays of (frames, features) of one width, but got {chunk.shape}.")
        step = max(1, _CHUNK_VALUES // chunk.shape[1])
        for first in range(0, len(chunk), step):
            if origin is None:
                origin = chunk[0].astype(np.float64)
            # Sums about one real frame lose nothing to an offset, and are exactly 0 for a constant.
            part = chunk[first : first + step] - origin
            if not np.isfinite(part).all():
                raise UserError("KPCA got features that are not numbers. Leave out the trials with gaps.")
            count += len(part)
            sums, squares = sums + part.sum(axis=0), squares + np.einsum("ij,ij->j", part, part)
    if origin is None:
        return 0, sums, squares
    deviation = np.sqrt(np.maximum(squares / count - (sums / count) ** 2, 0))
    return count, origin + sums / count, np.where(deviation > 0, deviation, 1.0)


def _take(chunks: Iterable[np.ndarray], indices: np.ndarray) -> np.ndarray:
    """The frames at sorted `indices`, counted through all the chunks."""
    taken, first = [], 0
    for chunk in chunks:
        low, high = np.searchsorted(indices, [first, first + len(chunk)])
        taken.append(chunk[indices[low:high] - first])
        first += len(chunk)
    if not taken:
        raise TypeError("fit_kpca reads its chunks twice: pass a sequence, not a generator")
    return np.concatenate(taken)
