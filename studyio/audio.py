"""Sound files: any common format and rate in, mono float32 out."""

import io
from pathlib import Path

import numpy as np
import soundfile
import soxr

from studyio.errors import UserError
from studyio.files import writing_file

AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".mp3", ".opus", ".oga", ".aiff", ".aif", ".caf", ".au", ".w64")
MAX_AUDIO_S = 4 * 3600


def read_audio(
    path: Path, rate: float | None = None, *, start_s: float = 0.0, duration_s: float | None = None
) -> tuple[np.ndarray, float]:
    """Mono samples and their rate, resampled to `rate` if given. A segment past the end is silence."""
    if not path.is_file():
        raise UserError(f"The sound file {path} does not exist. Check the path.")
    try:
        with soundfile.SoundFile(path) as source:
            native = source.samplerate
            if duration_s is None and source.frames > MAX_AUDIO_S * native:
                raise UserError(f"{path} is longer than {MAX_AUDIO_S // 3600} hours, the limit. Split it.")
            source.seek(min(round(start_s * native), source.frames))
            n_frames = -1 if duration_s is None else round(duration_s * native)
            fill = None if duration_s is None else 0.0
            samples = source.read(n_frames, dtype="float32", always_2d=True, fill_value=fill).mean(axis=1)
    except soundfile.LibsndfileError as error:
        raise UserError(
            f"{path} cannot be read as sound ({error.error_string}) Save it as WAV, FLAC, OGG or MP3."
        ) from None
    if not len(samples) and duration_s is None:
        raise UserError(f"{path} holds no sound. Replace it.")
    if not np.isfinite(samples).all():
        raise UserError(f"{path} holds samples that are not numbers. Export it again.")
    return (samples, native) if rate is None else (resample(samples, native, rate), rate)


def resample(samples: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    return samples if rate == new_rate else soxr.resample(samples, rate, new_rate)


def within_full_scale(samples: np.ndarray) -> np.ndarray:
    """Turned down where it would clip, and never up."""
    return samples / max(np.abs(samples).max() / 0.95, 1.0)


def write_audio(path: Path, samples: np.ndarray, rate: float) -> None:
    """24-bit FLAC or 16-bit WAV, by the suffix. Samples beyond full scale are clipped."""
    subtype = "PCM_24" if path.suffix == ".flac" else "PCM_16"
    with writing_file(path) as draft:
        soundfile.write(draft, samples, round(rate), subtype=subtype)


def wav_bytes(samples: np.ndarray, rate: float) -> bytes:
    content = io.BytesIO()
    soundfile.write(content, samples, round(rate), format="WAV", subtype="PCM_16")
    return content.getvalue()


def loudness_lufs(samples: np.ndarray, rate: float) -> float:
    """ITU-R BS.1770 loudness; minus infinity for silence."""
    import pyloudnorm

    # The measure needs 400 ms, which a single word may not have: repeating it keeps its loudness.
    repeats = int(0.5 * rate // len(samples)) + 1
    return float(pyloudnorm.Meter(rate).integrated_loudness(np.tile(samples.astype(np.float64), repeats)))


def match_loudness(samples: np.ndarray, rate: float, target_lufs: float) -> np.ndarray:
    """The samples scaled to a loudness. Silence stays silence; the caller checks the peak."""
    if not (peak := np.abs(samples).max()):
        return samples
    # At full scale, a very quiet file is not lost under the measure's absolute gate.
    full_scale = samples / peak
    measured = loudness_lufs(full_scale, rate)
    if not np.isfinite(measured):
        return samples
    return (full_scale * 10 ** ((target_lufs - measured) / 20)).astype(np.float32)
