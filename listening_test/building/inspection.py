"""Say what is missing among the clips, and what preparing them will change."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from listening_test.building.sources import SourceClip
from listening_test.names import natural_order
from listening_test.signals import is_muted
from studyio.audio import loudness_lufs, read_audio
from studyio.errors import notes
from studyio.files import content_hash
from studyio.phrases import some
from studyio.progress import progress

_SHORTEST_S = 0.1
_FAINT_LUFS, _FAINT_BELOW_MEDIAN_DB = -55.0, 25.0
_NOTABLE_DB = 6.0


def note_gaps(tested: Sequence[SourceClip]) -> None:
    """Conditions that share items are meant to share all of them."""
    items: dict[str, set[str]] = {}
    for clip in tested:
        items.setdefault(clip.condition, set()).add(clip.item)
    everything = set().union(*items.values())
    if len(everything) == len(tested):
        if len(items) > 1:
            notes.warning("Note: no item is in two conditions, so differences between items add to theirs.")
        return
    for condition, own in sorted(items.items()):
        if missing := sorted(everything - own, key=natural_order):
            notes.warning(f"Note: the condition '{condition}' lacks these items: {some(missing, 5)}.")


def note_changes(clips: Sequence[SourceClip], rate: int, target_lufs: float | None) -> None:
    findings: dict[str, list[Path]] = {}
    levels: dict[SourceClip, float] = {}
    firsts: dict[tuple[str, str], SourceClip] = {}
    for clip in progress(clips, "Checking clips"):
        mono, own_rate = read_audio(clip.file)
        found = _findings(clip.file, mono, own_rate, rate)
        if firsts.setdefault((clip.item, content_hash(clip.file)), clip).condition != clip.condition:
            found.append("are the same file as their item in another condition")
        for what in found:
            findings.setdefault(what, []).append(clip.file)
        if not is_muted(mono):
            peak = np.abs(mono).max()
            levels[clip] = loudness_lufs(mono / peak, own_rate) + 20 * np.log10(peak)
    if target_lufs is not None and levels:
        floor = max(np.median(list(levels.values())) - _FAINT_BELOW_MEDIAN_DB, _FAINT_LUFS)
        if faint := sorted((clip for clip in levels if levels[clip] < floor), key=levels.__getitem__):
            gain_db = target_lufs - levels[faint[0]]
            what = f"are nearly silent, and are raised by up to {gain_db:.0f} dB, which may leave only hiss"
            findings[what] = [clip.file for clip in faint]
        _note_levels(levels)
    for what, files in findings.items():
        notes.warning(f"Note: clips that {what}: {len(files)}, such as {files[0]}.")


def _findings(file: Path, mono: np.ndarray, own_rate: float, rate: int) -> list[str]:
    found = []
    if is_muted(mono):
        found.append("are silent or nearly so, and are not raised")
    if soundfile.info(file).channels > 1:
        channels = soundfile.read(file, dtype="float32")[0]
        if np.std(channels - mono[:, None]) > 0.01 * np.std(channels):
            cancel = np.std(mono) < 0.3 * np.std(channels)
            found.append(
                "have channels that " + ("cancel when" if cancel else "differ, and are") + " mixed to mono"
            )
    if own_rate > rate:
        found.append(f"are resampled to {rate} Hz, and lose what lies above {rate // 2} Hz")
    if len(mono) < _SHORTEST_S * own_rate:
        found.append(f"last under {_SHORTEST_S} s")
    return found


def _note_levels(levels: dict[SourceClip, float]) -> None:
    by_condition: dict[str, list[float]] = {}
    for clip, level in levels.items():
        if clip.role == "test":
            by_condition.setdefault(clip.condition, []).append(level)
    ranked = sorted((float(np.median(each)), name) for name, each in by_condition.items())
    if ranked and (gap_db := ranked[-1][0] - ranked[0][0]) > _NOTABLE_DB:
        notes.warning(
            f"Note: '{ranked[0][1]}' is {gap_db:.0f} dB quieter than '{ranked[-1][1]}', and raters will hear both "
            "at one loudness. A survey made with match_loudness=false keeps the difference."
        )
