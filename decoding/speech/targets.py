"""Speech targets, frame for frame with the EEG."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from decoding.speech.acoustic import ACOUSTIC_COLUMNS, MIN_ACOUSTIC_RATE, acoustic_features
from speech_models import wav2vec2
from studyio.errors import UserError
from studyio.settings import Settings

__all__ = ["ACOUSTIC_COLUMNS", "TargetSettings", "speech_target"]

N_MFCC = 13
_CHUNK_VALUES = 2**21
Feature = Literal["envelope", "onsets", "spectrogram", "word_onsets", "phone_onsets"]


class TargetSettings(Settings):
    """What a decoder predicts. `acoustic` and `waveform` depend on `audio_rate` alone.

    Training turns `auto` into `wav2vec2`, or `mel` without the speech extra, or `envelope` without audio.
    """

    kind: Literal[
        "envelope",
        "mel",
        "linear",
        "mfcc13",
        "mfcc39",
        "acoustic",
        "waveform",
        "wav2vec2",
        "features",
        "auto",
    ] = "mel"
    audio_rate: int = Field(16000, ge=1000, le=192000)
    n_fft: int = Field(512, ge=32, le=16384, multiple_of=2)
    n_mels: int = Field(80, ge=1, le=512)
    fmin_hz: float = Field(0.0, ge=0)
    fmax_hz: float | None = Field(None, gt=0)
    floor: float = Field(1e-5, gt=0)
    # `vits` centres each frame half a hop later and mirrors the ends, as FESDE's speech module expects.
    framing: Literal["centred", "vits"] = "centred"
    envelope_exponent: float = Field(0.6, gt=0, le=2)
    # Of `wav2vec2`: a name on the Hugging Face hub or a folder, and the transformer layer, counted from 1.
    network: str = "facebook/wav2vec2-base-960h"
    layer: int = Field(4, ge=1)
    # Of `features`, which a forward model reads. Training turns none into all that the study has.
    features: tuple[Feature, ...] = ()

    @field_validator("features", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> list[str]:
        """`--set target.features=envelope,onsets` arrives as text."""
        return list(dict.fromkeys(re.findall(r"\w+", str(value).casefold().replace("-", "_"))))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        nyquist = self.audio_rate / 2
        if not self.fmin_hz < (self.fmax_hz or nyquist) <= nyquist:
            raise ValueError(f"fmin_hz must be below fmax_hz, and fmax_hz at most {nyquist:g}")
        if self.kind.startswith("mfcc") and self.n_mels < N_MFCC:
            raise ValueError(f"MFCCs need n_mels of {N_MFCC} or more")
        if self.kind == "acoustic" and self.audio_rate < MIN_ACOUSTIC_RATE:
            raise ValueError(f"the acoustic features need an audio_rate of {MIN_ACOUSTIC_RATE} or more")
        if self.kind in ("wav2vec2", "auto") and self.audio_rate != wav2vec2.RATE:
            raise ValueError(f"wav2vec 2.0 needs an audio_rate of {wav2vec2.RATE}")
        if (
            self.kind in ("mel", "mfcc13", "mfcc39", "features", "auto")
            and self._narrowest_band_hz() <= self.audio_rate / self.n_fft
        ):
            raise ValueError("some mel bands would be empty: raise n_fft or lower n_mels")
        return self

    @property
    def needs_audio(self) -> bool:
        """Otherwise a stored envelope will do."""
        if self.kind == "features":
            return "spectrogram" in self.features
        return self.kind not in ("envelope", "auto")

    def feature_columns(self) -> dict[Feature, slice]:
        stops = np.cumsum([self.n_mels if name == "spectrogram" else 1 for name in self.features]).tolist()
        return dict(zip(self.features, map(slice, [0, *stops], stops), strict=False))

    def pretrained_models(self) -> list[dict[str, str]]:
        """The name and revision of each that the target is made with."""
        return [wav2vec2.wav2vec2_files(self.network).record] if self.kind == "wav2vec2" else []

    def _narrowest_band_hz(self) -> float:
        """Slaney's scale has 15 equal steps up to 1 kHz, then 27 for each factor of 6.4."""
        edges_hz = np.array([self.fmin_hz, self.fmax_hz or self.audio_rate / 2])
        mels = 0.015 * np.minimum(edges_hz, 1000) + 27 * np.log(np.maximum(edges_hz / 1000, 1)) / np.log(6.4)
        return 2 * (mels[1] - mels[0]) / (self.n_mels + 1) * max(1 / 0.015, self.fmin_hz * np.log(6.4) / 27)

    def mel_filters(self) -> np.ndarray:
        """(n_mels, n_fft / 2 + 1), on Slaney's scale and with equal areas."""
        return _mel_filters(self.audio_rate, self.n_fft, self.n_mels, self.fmin_hz, self.fmax_hz)

    def frame_centres(self, rate: float, n_frames: int) -> np.ndarray:
        """The sample of audio in the middle of each spectrogram frame."""
        delay = 0.5 if self.framing == "vits" else 0.0
        return np.rint((np.arange(n_frames) + delay) * self.audio_rate / rate).astype(np.int64)


@lru_cache(maxsize=8)
def _mel_filters(rate: int, n_fft: int, n_mels: int, fmin_hz: float, fmax_hz: float | None) -> np.ndarray:
    import librosa

    return librosa.filters.mel(sr=rate, n_fft=n_fft, n_mels=n_mels, fmin=fmin_hz, fmax=fmax_hz)


def speech_target(audio: np.ndarray, settings: TargetSettings, rate: float, n_frames: int) -> np.ndarray:
    """Float32 (n_frames, dims) of mono audio at `settings.audio_rate`, cut or padded with silence.

    Frame i is centred at i / rate seconds; a `waveform` frame holds the samples from there to the next.
    """
    audio = np.asarray(audio, dtype=np.float64)
    if audio.ndim != 1 or not np.isfinite(audio).all():
        raise UserError("Speech targets need mono audio in which every sample is a number.")
    if n_frames < 1 or not 0 < rate <= settings.audio_rate:
        raise UserError(
            f"Cannot make {n_frames} frames of speech at {rate:g} a second. Use a longer trial, "
            f"and a frame rate between 0 and {settings.audio_rate}."
        )
    match settings.kind:
        case "waveform":
            target = _waveform(audio, settings.audio_rate, rate, n_frames)
        case "envelope":
            target = _envelope(audio, settings, rate, n_frames)
        case "acoustic":
            target = acoustic_features(audio, settings.audio_rate, rate, n_frames)
        case "mfcc13" | "mfcc39":
            target = _mfcc(audio, settings, rate, n_frames)
        case "wav2vec2":
            target = _wav2vec2(audio, settings, rate, n_frames)
        case "features" | "auto":
            raise UserError(
                f"A target of the kind '{settings.kind}' needs a study. Name another, such as mel."
            )
        case "mel" | "linear":
            chunks = _magnitudes(audio, settings, rate, n_frames)
            if settings.kind == "mel":
                filters = settings.mel_filters().T
                chunks = (chunk @ filters for chunk in chunks)
            target = np.log(np.maximum(np.concatenate(list(chunks)), settings.floor))
    return np.ascontiguousarray(target, dtype=np.float32)


def _waveform(audio: np.ndarray, audio_rate: int, rate: float, n_frames: int) -> np.ndarray:
    hop = round(audio_rate / rate)
    if not np.isclose(hop * rate, audio_rate, rtol=1e-9):
        raise UserError(
            f"A waveform target needs a whole number of samples a frame, but {audio_rate} Hz over {rate:g} "
            f"frames a second is {audio_rate / rate:g}. Make target.audio_rate a multiple of the frame rate."
        )
    return np.pad(audio[: n_frames * hop], (0, max(0, n_frames * hop - len(audio)))).reshape(n_frames, hop)


def _wav2vec2(audio: np.ndarray, settings: TargetSettings, rate: float, n_frames: int) -> np.ndarray:
    """Interpolated from the network's own 50 frames a second."""
    n_samples = round(n_frames / rate * wav2vec2.RATE)
    audio = np.pad(audio[:n_samples], (0, max(n_samples - len(audio), 0)))
    states = wav2vec2.load_wav2vec2(settings.network, settings.layer).states(audio)
    places = (np.arange(n_frames) / rate * wav2vec2.RATE - wav2vec2.WINDOW / 2) / wav2vec2.HOP
    before, share = np.divmod(places.clip(0, len(states) - 1), 1)
    rows, share = before.astype(int), share[:, None].astype(np.float32)
    return (1 - share) * states[rows] + share * states[np.minimum(rows + 1, len(states) - 1)]


def _frames(audio: np.ndarray, centres: np.ndarray, length: int, mirror: bool) -> Iterator[np.ndarray]:
    """Chunks of (frames, length), each frame with its centre at index length // 2."""
    padded = np.pad(audio, length // 2, "reflect" if mirror and len(audio) else "constant")
    padded = np.pad(padded, (0, max(0, centres[-1] + length - len(padded))))
    windows = np.lib.stride_tricks.sliding_window_view(padded, length)
    step = max(1, _CHUNK_VALUES // length)
    return (windows[centres[first : first + step]] for first in range(0, len(centres), step))


def _magnitudes(
    audio: np.ndarray, settings: TargetSettings, rate: float, n_frames: int
) -> Iterator[np.ndarray]:
    hann = np.hanning(settings.n_fft + 1)[:-1]
    centres = settings.frame_centres(rate, n_frames)
    for frames in _frames(audio, centres, settings.n_fft, mirror=settings.framing == "vits"):
        yield np.abs(np.fft.rfft(frames * hann))


def _mfcc(audio: np.ndarray, settings: TargetSettings, rate: float, n_frames: int) -> np.ndarray:
    import librosa

    from decoding.features.deltas import add_deltas

    filters = settings.mel_filters().T
    power = np.concatenate([chunk**2 @ filters for chunk in _magnitudes(audio, settings, rate, n_frames)])
    cepstra = librosa.feature.mfcc(S=librosa.power_to_db(power.T), n_mfcc=N_MFCC).T
    return add_deltas(cepstra) if settings.kind == "mfcc39" else cepstra


def _envelope(audio: np.ndarray, settings: TargetSettings, rate: float, n_frames: int) -> np.ndarray:
    """The compressed Hilbert envelope, averaged under a Hann window that reaches the next frames' centres."""
    from scipy import signal

    if not len(audio):
        return np.zeros((n_frames, 1))
    analytic = signal.hilbert(audio - audio.mean())
    hann = np.hanning(2 * round(settings.audio_rate / rate) + 1)
    centres = np.rint(np.arange(n_frames) * settings.audio_rate / rate).astype(np.int64)
    chunks = _frames(np.abs(analytic) ** settings.envelope_exponent, centres, len(hann), mirror=False)
    return np.concatenate([frames @ hann for frames in chunks])[:, None] / hann.sum()
