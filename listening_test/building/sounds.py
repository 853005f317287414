"""Bring every clip to one sample rate and one loudness, and write it into the survey folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from listening_test.building.sources import SourceClip
from listening_test.design import SurveyClip, clip_path
from listening_test.signals import faded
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


def write_sounds(sounds: Sequence[Sound], folder: Path, target_lufs: float) -> list[SurveyClip]:
    # One rate for all: a file's header must not tell its condition.
    rate = int(np.clip(max(rate_and_duration(sound.clip.file)[0] for sound in sounds), 16_000, 48_000))

    def matched(sound: Sound) -> np.ndarray:
        samples, _ = read_audio(sound.clip.file, rate)
        if sound.effect:
            samples = sound.effect(samples, rate)
        samples = faded(samples, rate)
        if sound.length_s is not None:
            n_samples = round(sound.length_s * rate)
            samples = np.pad(samples[:n_samples], (0, max(n_samples - len(samples), 0)))
        return match_loudness(samples, rate, target_lufs)

    peaks = np.array([np.abs(matched(sound)).max() for sound in progress(sounds, "Measuring loudness")])
    gains = _gains(peaks, sounds, target_lufs)
    clips = []
    clip_path(folder, 0).parent.mkdir()
    for index, sound in enumerate(progress(sounds, "Writing clips")):
        samples, clip = matched(sound) * gains[index], sound.clip
        soundfile.write(clip_path(folder, index), samples, rate, subtype="PCM_16")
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


def _gains(peaks: np.ndarray, sounds: Sequence[Sound], target_lufs: float) -> np.ndarray:
    """Where one clip would overload, all go down together, so that they stay matched."""
    own = _CEILING / np.maximum(peaks, _CEILING)
    is_outlier = own < 10 ** (-_MAX_LOWERING_DB / 20)
    shared = own[~is_outlier].min(initial=1.0)
    if shared < 1:
        level = target_lufs + 20 * np.log10(shared)
        notes.warning(f"Note: clips are matched at {level:.1f} LUFS, since some overload at {target_lufs:g}.")
    for chosen, what in (
        (is_outlier, "are little more than a click, and stay quieter than the rest"),
        (peaks == 0, "are silent"),
    ):
        if chosen.any():
            notes.warning(f"Note: {chosen.sum()} clips {what}; one is {sounds[chosen.argmax()].clip.file}.")
    return np.minimum(own, shared)
