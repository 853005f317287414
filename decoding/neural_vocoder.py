"""Sound from predicted frames through the generator of a Piper voice. It makes noise sound like speech too."""

import numpy as np
import torch

from decoding.decoder import Shape
from decoding.models.fesde.distillation import fitted_encoder
from decoding.models.fesde.excerpts import LEVEL, fitted_to
from decoding.models.fesde.generator import Generator
from decoding.models.fesde.network import in_windows
from decoding.models.fesde.piper import read_piper
from decoding.models.fesde.posterior import PosteriorEncoder
from decoding.speech.vocoder import check_finite, interpolate, magnitudes_of
from studyio.audio import resample

_WINDOW_FRAMES, _CONTEXT_FRAMES = 512, 32
_FLOOR = 1e-3


class NeuralVocoder:
    def __init__(self, voice: str) -> None:
        module = read_piper(voice)
        self.record, self._speech = module.voice.files.record, module.speech
        self._encoder, self._generator = PosteriorEncoder(module.speech), Generator(module.speech)
        self._encoder.load_state_dict(fitted_encoder(module))
        module.load_into(self._generator, "dec")

    def __call__(self, frames: np.ndarray, shape: Shape) -> np.ndarray:
        """As `vocode`. The frames become the spectrogram that the encoder reads, at the level that it expects."""
        speech, target = self._speech, shape.target
        assert target is not None
        check_finite(frames)
        n_samples, magnitudes = (
            round(len(frames) * target.audio_rate / shape.rate),
            magnitudes_of(frames, target),
        )
        times_s = (np.arange(int(len(frames) / shape.rate * speech.frame_rate) + 1) + 0.5) / speech.frame_rate
        centres_s = target.frame_centres(shape.rate, len(frames)) / target.audio_rate
        bins = np.fft.rfftfreq(speech.n_fft, 1 / speech.audio_rate) * target.n_fft / target.audio_rate
        in_time = interpolate(magnitudes, np.interp(times_s, centres_s, np.arange(len(frames))))
        spectrogram = (
            interpolate(in_time.T, bins.clip(max=target.n_fft // 2)) * (bins <= target.n_fft // 2)[:, None]
        )
        spectrogram *= LEVEL / _rms(spectrogram, speech.n_fft)
        sound = self.resynthesised(torch.tensor(np.hypot(spectrogram, _FLOOR), dtype=torch.float32))
        sound = fitted_to(resample(sound, speech.audio_rate, target.audio_rate), n_samples)
        return (sound * _rms(magnitudes.T, target.n_fft) / LEVEL).astype(np.float32)

    @torch.no_grad()
    def resynthesised(self, spectrogram: torch.Tensor) -> np.ndarray:
        """The voice's waveform for a linear spectrogram of (bins, frames)."""

        def waveform(start: int, stop: int) -> torch.Tensor:
            mask = torch.ones(1, 1, stop - start, dtype=torch.bool)
            return self._generator(self._encoder(spectrogram[None, :, start:stop], mask).mean)[0]

        return in_windows(waveform, spectrogram.shape[1], _WINDOW_FRAMES, _CONTEXT_FRAMES).numpy()


def _rms(magnitudes: np.ndarray, n_fft: int) -> float:
    """Of the sound that has these (bins, frames) under a Hann window, by Parseval's theorem."""
    return (
        float(np.sqrt(2 * np.square(magnitudes, dtype=np.float64).sum(axis=0).mean() / (0.375 * n_fft**2)))
        + 1e-12
    )
