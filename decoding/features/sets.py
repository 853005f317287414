"""Framing of the EEG, and the threads over which the compiled kernels run."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from studyio.errors import UserError, suggest

FEATURE_NAMES = {
    "statistical": ("rms", "zero_crossing_rate", "mean", "kurtosis", "spectral_entropy"),
    "wavelet": ("stft_magnitude", "approximation_entropy", "detail_entropy"),
    "fractal": ("band_entropy", "hurst_exponent", "petrosian_dimension"),
}
WINDOW_S = {"statistical": 0.1, "wavelet": 0.1, "fractal": 1.0}
_SHORTEST_WINDOW, _LONGEST_WINDOW, _MOST_WINDOWS = 4, 2**16, 2**27
_SAMPLES_PER_TASK, _FRAMES_PER_TASK = 2**16, 1024


def eeg_features(
    signal: np.ndarray, sfreq: float, kind: str, *, rate: float = 100.0, window_s: float | None = None
) -> np.ndarray:
    """Float64 (frames, channels, features) of a signal (channels, samples), in any unit.

    Frame i is the n = round(window_s * sfreq) samples x from sample round(i * sfreq / rate). There is no
    padding. Entropies are Shannon's, in bits, of values scaled to sum to 1.

    `statistical` (window 0.1 s)
        0. RMS: sqrt(mean(x**2)), with the mean left in.
        1. Zero-crossing rate: changes of sign over n, as `antropy.num_zerocross(x, normalize=True)`.
        2. Mean.
        3. Excess kurtosis, biased, as `scipy.stats.kurtosis(x)`.
        4. Entropy of the periodogram of x less its mean, as `antropy.spectral_entropy(x, sfreq)`.
    `wavelet` (window 0.1 s)
        0. Mean over bins of abs(rfft(x * periodic Hann)), as from `librosa.stft(x, n_fft=n, center=False)`.
        1, 2. Entropy of the squared approximation, and of the squared detail, of `pywt.dwt(x, "db4")`.
    `fractal` (window 1 s)
        0. Entropy of the periodogram's power in [0.5, 4), [4, 7), [7, 12) and [12, 30) Hz.
        1. Hurst exponent, as PyEEG defines it: the slope of log(R/S) of x[:t] against log(t), t = 2 to n.
           Prefixes that are constant are left out.
        2. Petrosian dimension, as `antropy.petrosian_fd(x)`.

    Where a flat window leaves a value undefined, kurtosis and entropy are 0 and the Hurst exponent is 0.5.
    A sample that is not finite makes NaN of its own channel in the frames that hold it, and of nothing else.
    """
    if (folded := str(kind).casefold()) not in FEATURE_NAMES:
        raise UserError(f"There is no feature set '{kind}'. {suggest(str(kind), FEATURE_NAMES)}")
    signal = np.asarray(signal)
    if signal.ndim != 2 or not len(signal) or signal.dtype.kind not in "fiu":
        raise UserError(
            f"The signal must be real numbers, (channels, samples), not {signal.dtype} {signal.shape}."
        )
    starts, length = _frames(signal.shape, sfreq, rate, WINDOW_S[folded] if window_s is None else window_s)
    features = np.empty((len(starts), len(signal), len(FEATURE_NAMES[folded])))
    _fill(features, signal, starts, length, _kernel(folded, length, sfreq))
    return features


def _frames(shape: tuple[int, ...], sfreq: float, rate: float, window_s: float) -> tuple[np.ndarray, int]:
    """The first sample of each frame, and the samples in a window."""
    for name, value in (("sfreq", sfreq), ("rate", rate), ("window_s", window_s)):
        if not 0 < value < math.inf:
            raise UserError(f"{name} is {value}. It must be a number above 0.")
    n_channels, n_samples = shape
    length = round(window_s * sfreq)
    if not _SHORTEST_WINDOW <= length <= _LONGEST_WINDOW:
        raise UserError(
            f"A window of {window_s:g} s at {sfreq:g} Hz holds {length} samples, and features need "
            f"{_SHORTEST_WINDOW} to {_LONGEST_WINDOW}. Change window_s."
        )
    if n_samples < length:
        raise UserError(
            f"The EEG, {n_channels} channels of {n_samples} samples ({n_samples / sfreq:g} s), is shorter "
            f"than one window of {window_s:g} s. Use a longer trial or a smaller window_s."
        )
    n_candidates = int((n_samples - length + 0.5) * rate / sfreq) + 2
    if n_candidates * n_channels > _MOST_WINDOWS:
        raise UserError(
            f"{n_candidates:,} frames of {n_channels} channels are too many for one call. "
            "Lower the rate, or pass the EEG in parts."
        )
    starts = np.rint(np.arange(n_candidates) * float(sfreq) / rate).astype(np.int64)
    return starts[starts + length <= n_samples], length


def _kernel(kind: str, length: int, sfreq: float) -> Callable[[np.ndarray, np.ndarray, np.ndarray], None]:
    # Imported here, because numba takes most of a second.
    from decoding.features import fractal, statistical, wavelet

    if kind == "fractal":
        return fractal.kernel(length, sfreq)
    return statistical.kernel(length) if kind == "statistical" else wavelet.kernel(length)


def _fill(
    features: np.ndarray,
    signal: np.ndarray,
    starts: np.ndarray,
    length: int,
    kernel: Callable[[np.ndarray, np.ndarray, np.ndarray], None],
) -> None:
    """Each task is one group of channels over one run of frames, so memory beyond the result stays small."""
    from decoding.features.lanes import N_THREADS, WIDTH, interleave, scatter

    def run(task: tuple[int, int]) -> None:
        channel, frame = task
        own_starts = starts[frame : frame + n_frames] - starts[frame]
        part = signal[channel : channel + WIDTH, starts[frame] : starts[frame] + own_starts[-1] + length]
        part = np.array(part, dtype=np.float64, order="C")
        lost = ~np.isfinite(part)
        if any_lost := lost.any():
            part[lost] = 0.0
        result = np.empty((len(own_starts), features.shape[2], WIDTH))
        kernel(interleave(part), own_starts, result)
        scatter(result, features, frame, channel)
        if any_lost:
            n_lost = np.pad(lost.cumsum(axis=1), ((0, 0), (1, 0)))
            spoilt = n_lost[:, own_starts + length] > n_lost[:, own_starts]
            features[frame : frame + n_frames, channel : channel + WIDTH][spoilt.T] = np.nan

    hop = max(1.0, starts[-1] / len(starts))
    n_frames = max(1, min(_FRAMES_PER_TASK, int(_SAMPLES_PER_TASK / hop)))
    tasks = [(c, f) for f in range(0, len(starts), n_frames) for c in range(0, len(signal), WIDTH)]
    # Python's threads, unlike numba's own, are safe after a fork and inside Dask's workers.
    with ThreadPoolExecutor(N_THREADS) as pool:
        list(pool.map(run, tasks))
