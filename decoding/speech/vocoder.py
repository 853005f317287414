"""Sound from predicted frames, with no trained vocoder that could add words of its own."""

import numpy as np

from decoding.speech.targets import N_MFCC, TargetSettings
from studyio.errors import UserError

_PHASE_ITERATIONS, _UNMIXING_ITERATIONS = 32, 20


def can_vocode(settings: TargetSettings) -> bool:
    return settings.kind not in ("envelope", "acoustic")


def vocode(frames: np.ndarray, settings: TargetSettings, rate: float) -> np.ndarray:
    """Float32 audio at `settings.audio_rate`, len(frames) / rate seconds long. Same frames, same sound."""
    if not can_vocode(settings):
        raise UserError(f"The target '{settings.kind}' cannot be turned into sound. Use target.kind=mel.")
    if not np.isfinite(frames).all():
        raise UserError("The decoder's output is not all numbers. Train it again with a lower learning rate.")
    if settings.kind == "waveform" or not len(frames):
        return np.array(frames, dtype=np.float32).reshape(-1)
    import librosa

    # Griffin-Lim needs a whole hop and much overlap, whatever the frame rate was.
    hop = settings.n_fft // 4
    n_samples = round(len(frames) * settings.audio_rate / rate)
    n_padded = max(n_samples, settings.n_fft)
    centres = settings.frame_centres(rate, len(frames))
    positions = np.interp(hop * np.arange(n_padded // hop + 1), centres, np.arange(len(frames)))
    audio = librosa.griffinlim(
        _interpolate(_magnitudes(frames, settings), positions).T,
        n_iter=_PHASE_ITERATIONS,
        hop_length=hop,
        length=n_padded,
        random_state=0,
    )
    return audio[:n_samples]


def _interpolate(frames: np.ndarray, positions: np.ndarray) -> np.ndarray:
    before = positions.astype(int)
    after = np.minimum(before + 1, len(frames) - 1)
    share = (positions - before)[:, None]
    return ((1 - share) * frames[before] + share * frames[after]).astype(np.float32)


def _magnitudes(frames: np.ndarray, settings: TargetSettings) -> np.ndarray:
    """(frames, n_fft / 2 + 1). A wild prediction is held to what full-scale sound could give."""
    from scipy import fft

    frames = np.asarray(frames, dtype=np.float64)
    loudest = np.log(settings.n_fft)
    if settings.kind == "linear":
        return np.exp(np.minimum(frames, loudest))
    if settings.kind == "mel":
        return _unmix(np.exp(np.minimum(frames, loudest)), settings.mel_filters())
    log_power = fft.idct(frames[:, :N_MFCC], n=settings.n_mels, norm="ortho") * np.log(10) / 10
    return np.sqrt(_unmix(np.exp(np.minimum(log_power, 2 * loudest)), settings.mel_filters()))


def _unmix(bands: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The smooth, non-negative spectrum that gives these mel bands (Richardson-Lucy iteration)."""
    tiny = 1e-30
    shares = filters / (filters.sum(axis=0, dtype=np.float64) + tiny)
    spectrum = np.ones((len(bands), filters.shape[1]))
    for _ in range(_UNMIXING_ITERATIONS):
        spectrum *= (bands / (spectrum @ filters.T + tiny)) @ shares
    return spectrum
