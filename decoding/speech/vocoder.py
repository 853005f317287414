"""Sound from predicted frames, with no trained vocoder that could add words of its own."""

from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from decoding.speech.targets import N_MFCC, TargetSettings
from studyio.errors import UserError

_PHASE_ITERATIONS, _UNMIXING_ITERATIONS = 32, 20
_OVERLAP, _NOISE_SAMPLES, _TINY = 4, 2**17, 1e-30


def can_vocode(settings: TargetSettings) -> bool:
    return settings.kind not in ("envelope", "acoustic", "wav2vec2", "features", "auto")


def check_finite(frames: np.ndarray) -> None:
    if not np.isfinite(frames).all():
        raise UserError("The decoder's output is not all numbers. Train it again with a lower learning rate.")


def vocode(frames: np.ndarray, settings: TargetSettings, rate: float) -> np.ndarray:
    """Float32 audio at `settings.audio_rate`, len(frames) / rate seconds long. Same frames, same sound."""
    if not can_vocode(settings):
        raise UserError(f"The target '{settings.kind}' cannot be turned into sound. Use target.kind=mel.")
    check_finite(frames)
    if settings.kind == "waveform" or not len(frames):
        return np.array(frames, dtype=np.float32).reshape(-1)
    from decoding.speech.griffin_lim import griffin_lim

    # Griffin-Lim needs a whole hop and much overlap, whatever the frame rate was.
    hop = settings.n_fft // _OVERLAP
    n_samples = round(len(frames) * settings.audio_rate / rate)
    n_padded = max(n_samples, settings.n_fft)
    centres = settings.frame_centres(rate, len(frames))
    positions = np.interp(hop * np.arange(n_padded // hop + 1), centres, np.arange(len(frames)))
    audio = griffin_lim(interpolate(magnitudes_of(frames, settings), positions), n_padded, _PHASE_ITERATIONS)
    return audio[:n_samples]


class StreamingVocoder:
    """Sound from frames as they come. Griffin-Lim needs the future, so this shapes a fixed noise: a whisper."""

    def __init__(self, settings: TargetSettings, rate: float) -> None:
        self._settings, self._rate, self._hop = settings, rate, settings.n_fft // _OVERLAP
        self._window = np.hanning(settings.n_fft + 1)[:-1]
        self._noise = np.random.default_rng(0).standard_normal(_NOISE_SAMPLES)
        self._overlap = np.zeros(settings.n_fft)
        self._n_frames = self._n_hops = 0

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        """The next float32 audio. It lags the frames by half of `n_fft`."""
        if self._settings.kind == "waveform" or not len(frames):
            return np.array(frames, dtype=np.float32).reshape(-1)
        hops = [np.zeros(0)]
        for magnitudes in magnitudes_of(frames, self._settings):
            self._n_frames += 1
            while self._n_hops * self._hop * self._rate < self._n_frames * self._settings.audio_rate:
                hops.append(self._next_hop(magnitudes))
        return np.concatenate(hops).astype(np.float32)

    def _next_hop(self, magnitudes: np.ndarray) -> np.ndarray:
        window, hop = self._window, self._hop
        noise = self._noise.take(self._n_hops * hop + np.arange(len(window)), mode="wrap")
        power = window @ window
        shaped = np.fft.irfft(np.fft.rfft(noise * window) * magnitudes / np.sqrt(power))
        summed = self._overlap + shaped * window * hop / power
        self._overlap, self._n_hops = np.concatenate([summed[hop:], np.zeros(hop)]), self._n_hops + 1
        return summed[:hop]


def interpolate(frames: np.ndarray, positions: np.ndarray) -> np.ndarray:
    before = positions.astype(int)
    after = np.minimum(before + 1, len(frames) - 1)
    share = (positions - before)[:, None]
    return ((1 - share) * frames[before] + share * frames[after]).astype(np.float32)


def magnitudes_of(frames: np.ndarray, settings: TargetSettings) -> np.ndarray:
    """(frames, n_fft / 2 + 1). A wild prediction is held to what full-scale sound could give."""
    frames = np.asarray(frames, dtype=np.float64)
    loudest = np.log(settings.n_fft)
    if settings.kind == "linear":
        return np.exp(np.minimum(frames, loudest))
    if settings.kind == "mel":
        return _unmix(np.exp(np.minimum(frames, loudest)), settings)
    log_power = fft.idct(frames[:, :N_MFCC], n=settings.n_mels, norm="ortho") * np.log(10) / 10
    return np.sqrt(_unmix(np.exp(np.minimum(log_power, 2 * loudest)), settings))


@lru_cache(maxsize=4)
def _mixing(settings: TargetSettings) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The mel filters, and each band's share of each bin. A bin lies in two bands at most."""
    filters = settings.mel_filters().astype(np.float64)
    return sparse.csr_array(filters), sparse.csr_array((filters / (filters.sum(axis=0) + _TINY)).T)


def _unmix(bands: np.ndarray, settings: TargetSettings) -> np.ndarray:
    """The smooth, non-negative spectrum that gives these mel bands (Richardson-Lucy iteration)."""
    filters, shares = _mixing(settings)
    wanted, spectrum = np.ascontiguousarray(bands.T), np.ones((filters.shape[1], len(bands)))
    for _ in range(_UNMIXING_ITERATIONS):
        spectrum *= shares @ (wanted / (filters @ spectrum + _TINY))
    return np.ascontiguousarray(spectrum.T)
