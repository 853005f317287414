"""Bring every clip to one sample rate and one loudness, and write it into the survey folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from listening_test.building.sources import SourceClip
from listening_test.design import SurveyClip, clip_path
from listening_test.signals import faded, is_muted
from studyio.audio import match_loudness, read_audio
from studyio.errors import UserError, notes
from studyio.progress import progress

MAX_CLIP_S = 120
_CEILING = 0.95
_MAX_LOWERING_DB = 10.0


@dataclass(frozen=True)
class Sound:
    """A clip to prepare: a source, perhaps changed by `effect(samples, rate)`, perhaps padded."""

    clip: SourceClip
    effect: Callable[[np.ndarray, float], np.ndarray] | None = None
    length_s: float | None = None


def rate_and_duration(file: Path) -> tuple[int, float]:
    try:
        found = soundfile.info(file)
    except soundfile.LibsndfileError:
        read_audio(file)  # Says what is wrong with the file.
        raise
    if found.duration > MAX_CLIP_S:
        raise UserError(
            f"{file} lasts {found.duration:.0f} s, and the limit for a clip is {MAX_CLIP_S} s. Cut it."
        )
    return found.samplerate, found.duration


def common_rate(sounds: Sequence[Sound]) -> int:
    """One rate for all: a file's header must not tell its condition."""
    return int(np.clip(max(rate_and_duration(sound.clip.file)[0] for sound in sounds), 16_000, 48_000))


def write_sounds(
    sounds: Sequence[Sound], folder: Path, rate: int, target_lufs: float | None, n_existing: int = 0
) -> list[SurveyClip]:
    """Without `target_lufs`, each keeps its level."""

    def matched(sound: Sound) -> np.ndarray:
        samples, _ = read_audio(sound.clip.file, rate)
        if sound.effect:
            samples = sound.effect(samples, rate)
        is_prepared = sound.clip.file.parent == clip_path(folder, 0).parent and not sound.effect
        samples = samples if is_prepared else faded(samples, rate)
        if sound.length_s is not None:
            n_samples = round(sound.length_s * rate)
            samples = np.pad(samples[:n_samples], (0, max(n_samples - len(samples), 0)))
        return (
            samples
            if target_lufs is None or is_muted(samples)
            else match_loudness(samples, rate, target_lufs)
        )

    peaks = np.array([np.abs(matched(sound)).max() for sound in progress(sounds, "Measuring loudness")])
    gains = _gains(peaks, sounds, can_lower_all=not n_existing)
    clips = []
    clip_path(folder, 0).parent.mkdir(exist_ok=True)
    for index, sound in enumerate(progress(sounds, "Writing clips")):
        samples, clip = matched(sound) * gains[index], sound.clip
        soundfile.write(clip_path(folder, n_existing + index), samples, rate, subtype="PCM_16")
        clips.append(
            SurveyClip(
                condition=clip.condition,
                item=clip.item,
                subject=clip.subject,
                text=clip.text,
                source=clip.file.as_posix(),
                duration_s=round(len(samples) / rate, 4),
            )
        )
    return clips


def _gains(peaks: np.ndarray, sounds: Sequence[Sound], can_lower_all: bool) -> np.ndarray:
    """Where one clip would overload, all go down together, so that they stay matched."""
    own = _CEILING / np.maximum(peaks, _CEILING)
    is_outlier = own < 10 ** (-_MAX_LOWERING_DB * can_lower_all / 20)
    shared = own[~is_outlier].min(initial=1.0)
    if shared < 1:
        notes.warning(
            f"Note: all clips are lowered by {-20 * np.log10(shared):.1f} dB, since some would overload."
        )
    if is_outlier.any():
        notes.warning(
            f"Note: {is_outlier.sum()} clips would overload, and stay up to {-20 * np.log10(own.min()):.1f} dB "
            f"quieter than the rest; one is {sounds[own.argmin()].clip.file}."
        )
    return np.minimum(own, shared)
