"""Krishna's 16 acoustic features, with librosa's default settings."""

import warnings
from itertools import accumulate

import numpy as np

from studyio.audio import resample

# The top band of the spectral contrast starts at 6.4 kHz.
MIN_ACOUSTIC_RATE = 14000
_PITCH_RANGE_HZ = (65.0, 500.0)
_WIDTHS = {
    "chroma_stft": 12,
    "chroma_cqt": 12,
    "chroma_cens": 12,
    "mel_power": 128,
    "rms": 1,
    "centroid": 1,
    "bandwidth": 1,
    "contrast": 7,
    "flatness": 1,
    "rolloff": 1,
    "polynomial": 2,
    "tonnetz": 6,
    "zero_crossing_rate": 1,
    "tempogram": 384,
    "loudness": 1,
    "pitch": 1,
}
ACOUSTIC_COLUMNS: dict[str, slice] = {
    name: slice(stop - width, stop)
    for (name, width), stop in zip(_WIDTHS.items(), accumulate(_WIDTHS.values()), strict=True)
}


def acoustic_features(audio: np.ndarray, audio_rate: float, rate: float, n_frames: int) -> np.ndarray:
    """(n_frames, 571), with the columns of `ACOUSTIC_COLUMNS`."""
    # librosa needs a whole hop: move the audio to the nearest rate that gives one.
    hop = round(audio_rate / rate)
    audio = resample(audio, audio_rate, hop * rate)
    audio = np.pad(audio, (0, max(0, (n_frames - 1) * hop + 1 - len(audio))))
    with warnings.catch_warnings():
        # Single words are shorter than the longest filters, and silence has no tuning.
        warnings.filterwarnings("ignore", r"n_fft=\d+ is too large|Trying to estimate tuning")
        features = _by_name(audio, hop * rate, hop)
    return np.vstack([np.atleast_2d(features[name])[:, :n_frames] for name in _WIDTHS]).T


def _by_name(audio: np.ndarray, sr: float, hop: int) -> dict[str, np.ndarray]:
    import librosa
    from librosa import feature

    magnitude = np.abs(librosa.stft(audio, hop_length=hop))
    power = magnitude**2
    mel = feature.melspectrogram(S=power, sr=sr)
    # Three features rest on this one transform, which is most of the work.
    constant_q = np.abs(
        librosa.cqt(audio, sr=sr, hop_length=hop, n_bins=7 * 36, bins_per_octave=36, tuning=None)
    )
    chroma = feature.chroma_cqt(C=constant_q)
    onsets = librosa.onset.onset_strength(S=librosa.power_to_db(mel), sr=sr, hop_length=hop)
    a_weights = librosa.db_to_power(librosa.A_weighting(librosa.fft_frequencies(sr=sr)[1:]))
    return {
        "chroma_stft": feature.chroma_stft(S=power, sr=sr),
        "chroma_cqt": chroma,
        "chroma_cens": feature.chroma_cens(C=constant_q),
        "mel_power": mel,
        "rms": feature.rms(y=audio, hop_length=hop),
        "centroid": feature.spectral_centroid(S=magnitude, sr=sr),
        "bandwidth": feature.spectral_bandwidth(S=magnitude, sr=sr),
        "contrast": feature.spectral_contrast(S=magnitude, sr=sr),
        "flatness": feature.spectral_flatness(S=magnitude),
        "rolloff": feature.spectral_rolloff(S=magnitude, sr=sr),
        "polynomial": feature.poly_features(S=magnitude, sr=sr),
        "tonnetz": feature.tonnetz(chroma=chroma),
        "zero_crossing_rate": feature.zero_crossing_rate(audio, hop_length=hop),
        "tempogram": feature.tempogram(onset_envelope=onsets, sr=sr, hop_length=hop),
        "loudness": librosa.power_to_db(a_weights @ power[1:], top_db=None),
        "pitch": librosa.yin(audio, fmin=_PITCH_RANGE_HZ[0], fmax=_PITCH_RANGE_HZ[1], sr=sr, hop_length=hop),
    }
