"""Scores of one output against its reference. Each takes two `Sound`s, of any lengths.

Only `mcd_dtw` warps time. For the rest the output is cut, or padded with silence, to the reference's length.
"""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from evaluation.metrics.correlation import mean_pearson, overall_pearson
from evaluation.metrics.sound import FRAME_RATE, N_CEPSTRA, N_MELS, RATE, SPEECH_RANGE_DB, Sound

MCD_VARIANT = (
    f"10 sqrt(2) / ln 10 times the Euclidean distance of c1 to c{N_CEPSTRA} (no c0), from the natural logarithm of "
    f"{N_MELS} mel amplitudes, scaled as in SPTK; not warped; the mean over frames in which the reference is "
    f"within {SPEECH_RANGE_DB:g} dB of its loudest"
)
# Warping takes memory by the square of the length.
MAX_WARPED_S = 40
_TO_DB = 10 * math.sqrt(2) / math.log(10)
_MIN_STOI_S, _STOI_RATE = 0.4, 10000


def frames_rmse(reference: np.ndarray, output: np.ndarray) -> float:
    """Of two arrays of one shape, in their own units."""
    return float(np.sqrt(np.mean(np.square(reference - output, dtype=np.float64))))


def frames_nrmse(reference: np.ndarray, output: np.ndarray) -> float:
    """RMSE over the reference's range, as Krishna et al. normalise it. NaN if the reference is constant."""
    spread = float(np.ptp(reference))
    return frames_rmse(reference, output) / spread if spread else math.nan


def rmse(reference: Sound, output: Sound) -> float:
    return frames_rmse(reference.samples, output.fitted_to(reference).samples)


def nrmse(reference: Sound, output: Sound) -> float:
    return frames_nrmse(reference.samples, output.fitted_to(reference).samples)


def distortion_db(reference_cepstra: np.ndarray, output_cepstra: np.ndarray) -> np.ndarray:
    """For each frame: the RMS difference in dB between the two smoothed spectra, level aside."""
    return _TO_DB * np.linalg.norm(reference_cepstra - output_cepstra, axis=1)


def mcd(reference: Sound, output: Sound) -> float:
    """Mel-cepstral distortion in dB: see `MCD_VARIANT`."""
    distortions = distortion_db(reference.cepstra, output.fitted_to(reference).cepstra)
    return float(distortions[reference.is_speech].mean())


def mcd_dtw(reference: Sound, output: Sound) -> float:
    """MCD along the best warping path, which the reference chooses. NaN beyond `MAX_WARPED_S`."""
    import librosa

    if max(len(reference.cepstra), len(output.cepstra)) > MAX_WARPED_S * FRAME_RATE + 1:
        return math.nan
    path = librosa.sequence.dtw(reference.cepstra.T, output.cepstra.T)[1]
    ours, theirs = path[reference.is_speech[path[:, 0]]].T
    return float(distortion_db(reference.cepstra[ours], output.cepstra[theirs]).mean())


def mel_corr(reference: Sound, output: Sound) -> float:
    """r over all values of the log-mel spectrogram at once, as in FESDE. The spectrum's fixed slope counts."""
    return overall_pearson(reference.log_mel, output.fitted_to(reference).log_mel)


def spectrogram_r(reference: Sound, output: Sound) -> float:
    """r over time in each log-mel band, averaged. A steady sound scores 0."""
    return mean_pearson(reference.log_mel, output.fitted_to(reference).log_mel)


def mfcc_r(reference: Sound, output: Sound) -> float:
    """r over time of each cepstral coefficient but c0, averaged."""
    return mean_pearson(reference.cepstra, output.fitted_to(reference).cepstra)


@lru_cache(maxsize=2)
def _for_stoi(sound: Sound) -> np.ndarray:
    """Resampled as pystoi would. One reference meets the output and each control in turn."""
    from pystoi.utils import resample_oct

    return resample_oct(sound.samples, _STOI_RATE, RATE)


def stoi(reference: Sound, output: Sound) -> float:
    """Short-time objective intelligibility (Taal et al., 2011). NaN with under 0.4 s of speech."""
    import pystoi

    if len(reference) < _MIN_STOI_S * RATE or not reference.samples.any():
        return math.nan
    with warnings.catch_warnings():
        # pystoi only warns of too little speech, and returns a number all the same.
        warnings.filterwarnings("error", "Not enough STFT frames")
        try:
            return float(
                pystoi.stoi(_for_stoi(reference), _for_stoi(output.fitted_to(reference)), _STOI_RATE)
            )
        except RuntimeWarning:
            return math.nan


MEASURES: dict[str, Callable[[Sound, Sound], float]] = {
    measure.__name__: measure
    for measure in (spectrogram_r, mfcc_r, mel_corr, mcd, stoi, rmse, nrmse, mcd_dtw)
}
