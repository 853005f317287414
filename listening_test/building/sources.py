"""Find the clips in run folders, folders of audio and tables."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import cast, get_args

from listening_test.design import DESIGN_FILE, Role
from listening_test.names import folder_labels, is_reference, natural_order, one_spelling
from listening_test.settings import SurveySettings
from studyio.audio import AUDIO_SUFFIXES
from studyio.clips import DECODED, REFERENCE, read_clips
from studyio.errors import UserError, notes, suggest
from studyio.files import content_hash
from studyio.tables import Row, read_table
from studyio.text import read_text, tidy

MAX_CLIPS = 20_000
# What lies beside clips without being one.
_NO_SOUND = (
    ".txt",
    ".csv",
    ".tsv",
    ".xlsx",
    ".json",
    ".toml",
    ".md",
    ".html",
    ".pdf",
    ".png",
    ".db",
    ".ini",
    ".sqlite",
)
_NAME_FIELDS = ("condition", "item", "subject", "text")
_COLUMN_ALIASES = {
    **dict.fromkeys(("path", "audio", "wav", "filename", "file_name", "audio_file"), "file"),
    **dict.fromkeys(("word", "sentence", "transcript"), "text"),
    "system": "condition",
    "speaker": "subject",
}


@dataclass(frozen=True)
class SourceClip:
    file: Path
    condition: str
    item: str
    subject: str = ""
    text: str = ""
    role: Role = "test"
    answer: str = ""


@dataclass(frozen=True)
class Sources:
    clips: list[SourceClip]
    vocabulary: list[str]
    simulated: bool
    has_run: bool


def read_sources(paths: Sequence[Path], settings: SurveySettings) -> Sources:
    paths = list(dict.fromkeys(_run_of(path) for path in paths))
    runs = [path for path in paths if _is_run(path)]
    from_runs = _read_runs(runs)
    clips = list(from_runs.clips)
    for path in paths:
        if not path.exists():
            raise UserError(f"{path} does not exist. Name a run folder, a folder of audio, or a table.")
        if path.is_file():
            clips += _read_clip_table(path)
    clips += _read_folders([path for path in paths if path.is_dir() and path not in runs], settings)
    if not clips:
        raise UserError("There are no clips. Name a run folder, a folder of audio, or a table.")
    if len(clips) > MAX_CLIPS:
        raise UserError(f"There are {len(clips):,} clips, and the limit is {MAX_CLIPS:,}. Choose fewer.")
    return replace(from_runs, clips=reconciled(clips))


def _run_of(path: Path) -> Path:
    """A run's audio folder stands for the run, so that its texts and its simulated label are kept."""
    return path.resolve().parent if path.name == "audio" and (path / "clips.json").is_file() else path


def _is_run(path: Path) -> bool:
    return (path / "audio" / "clips.json").is_file() or (path / "run.json").is_file()


def _read_runs(folders: Sequence[Path]) -> Sources:
    clips: list[SourceClip] = []
    vocabulary: list[str] = []
    simulated = False
    items: dict[tuple[str, str | None], str] = {}
    for folder, label in zip(folders, folder_labels(folders), strict=True):
        run = read_clips(folder)
        simulated |= run.simulated
        vocabulary += run.vocabulary
        if missing := [clip.file for clip in run.clips if not clip.file.is_file()]:
            raise UserError(f"{missing[0]} is missing. Run `eegspeech evaluate {folder}` again.")
        hashes = {clip.item: content_hash(clip.file) for clip in run.clips if clip.condition == REFERENCE}
        taken = set(items.values())
        for clip in run.clips:
            # Runs share an item where they share its recording; runs of other studies only share its name.
            fresh = f"{label}/{clip.item}" if clip.item in taken else clip.item
            item = items.setdefault((clip.item, hashes.get(clip.item)), fresh)
            condition = clip.condition
            if condition == REFERENCE and item in taken:
                continue
            if len(folders) > 1 and condition != REFERENCE:
                condition = label if condition == DECODED else f"{label} {condition}"
            clips.append(SourceClip(clip.file, condition, item, clip.subject, tidy(clip.text or "")))
    return Sources(clips, vocabulary, simulated, has_run=bool(folders))


def _read_clip_table(path: Path) -> list[SourceClip]:
    if path.suffix.casefold() in AUDIO_SUFFIXES:
        raise UserError(f"{path} is a single sound file. Name its folder, or a table that lists it.")
    return [_table_clip(row) for row in read_table(path, ["file"], _COLUMN_ALIASES)]


def _table_clip(row: Row) -> SourceClip:
    file = row.path.parent / row.text("file")
    if not file.is_file():
        file = row.path.parent / PureWindowsPath(row["file"]).as_posix()
    if not file.is_file():
        raise UserError(f"{row.where}: {file} does not exist. Paths start from the table's own folder.")
    role = row["role"].casefold() or "test"
    if role not in get_args(Role):
        raise UserError(f"{row.where}: unknown role '{row['role']}'. {suggest(role, get_args(Role))}")
    if "condition" not in row.cells:
        condition = file.resolve().parent.name
    else:
        condition = row.text("condition") if role == "test" else row["condition"] or role
    item = row["item"] or "/".join(filter(None, [row["subject"], file.stem]))
    return SourceClip(file, condition, item, row["subject"], row["text"], cast(Role, role), row["answer"])


def _files_in(folder: Path) -> Iterator[Path]:
    """Also in linked folders, but neither hidden files nor a survey's own."""
    for place, inner, names in os.walk(folder, followlinks=True):
        here = Path(place)
        is_loop = here.resolve() in [
            parent.resolve() for parent in here.parents if parent.is_relative_to(folder)
        ]
        if is_loop or (DESIGN_FILE in names and here != folder):
            inner.clear()
            continue
        inner[:] = [name for name in inner if not name.startswith((".", "__MACOSX"))]
        if DESIGN_FILE in names and "audio" in inner:
            inner.remove("audio")
        yield from (here / name for name in names if not name.startswith("."))


def _audio_files(folder: Path) -> list[Path]:
    files, skipped = [], []
    for path in _files_in(folder):
        if path.suffix.casefold() in AUDIO_SUFFIXES:
            files.append(path)
        elif path.suffix.casefold() not in _NO_SOUND:
            skipped.append(path)
        if len(files) > MAX_CLIPS:
            raise UserError(f"{folder} has more than {MAX_CLIPS:,} clips, the limit. Choose fewer.")
    if not files:
        raise UserError(f"{folder} holds no sound files ({', '.join(AUDIO_SUFFIXES)}). Check the path.")
    if skipped:
        kinds = ", ".join(sorted({path.suffix.casefold() or "no suffix" for path in skipped}))
        notes.warning(
            f"Note: files left out ({kinds}): {len(skipped)}, such as {min(skipped)}. "
            "If they are clips, save them as WAV or FLAC."
        )
    return sorted(files, key=lambda file: natural_order(file.as_posix()))


def _read_folders(folders: Sequence[Path], settings: SurveySettings) -> list[SourceClip]:
    """Folders are conditions and files are items; or the other way round, where files are named "ref"."""
    placed: list[tuple[Path, tuple[str, ...]]] = []
    for folder, label in zip(folders, folder_labels(folders), strict=True):
        for file in _audio_files(folder):
            inner = file.relative_to(folder).parts[:-1]
            placed.append((file, inner if inner and len(folders) == 1 else (label, *inner)))
    by_item = settings.folders == "items" or (
        settings.folders == "auto" and any(is_reference(file.stem, settings.reference) for file, _ in placed)
    )
    clips = []
    for file, parents in placed:
        if by_item:
            fields = {"condition": file.stem, "item": "/".join(parents)}
        else:
            item = "/".join([*parents[1:], file.stem])
            fields = {"condition": parents[0], "item": item, "subject": "/".join(parents[1:])}
        if file.with_suffix(".txt").is_file():
            fields["text"] = read_text(file.with_suffix(".txt"), max_bytes=2**20)
        if settings.file_names:
            fields |= _fields_in_name(file, settings.file_names)
        condition, item, subject, text = (tidy(fields.get(name, "")) for name in _NAME_FIELDS)
        clips.append(SourceClip(file, condition, item, subject, text))
    return clips


def _fields_in_name(file: Path, pattern: str) -> dict[str, str]:
    expression = ""
    for index, part in enumerate(re.split(r"\{(\w*)\}", pattern.removesuffix(file.suffix))):
        if index % 2 == 0:
            expression += ".*".join(map(re.escape, part.split("*")))
        elif part in _NAME_FIELDS and f"(?P<{part}>" not in expression:
            expression += f"(?P<{part}>.+?)"
        else:
            raise UserError(
                f"file_names cannot use {{{part}}} there. Use each of {', '.join(_NAME_FIELDS)} "
                "once at most, and * for a part that means nothing."
            )
    if not (found := re.fullmatch(expression, file.stem, re.IGNORECASE)):
        raise UserError(f"The name of {file} does not fit file_names = '{pattern}'. Change one of them.")
    return found.groupdict()


def reconciled(clips: list[SourceClip]) -> list[SourceClip]:
    """One spelling for each name, no clip twice, and an item's text and subject on all its clips."""
    spelt = {name: one_spelling(getattr(clip, name) for clip in clips) for name in _NAME_FIELDS}
    if other := next((name for name, kept in spelt["condition"].items() if name != kept), None):
        notes.warning(
            f"Note: letter case is ignored, so the condition '{other}' is '{spelt['condition'][other]}'."
        )
    seen: dict[tuple[str, str, str], SourceClip] = {}
    for clip in clips:
        clip = replace(clip, **{name: spelt[name][getattr(clip, name)] for name in _NAME_FIELDS})  # type: ignore[arg-type]
        first = seen.setdefault((clip.role, clip.condition, clip.item), clip)
        if first != clip:
            raise UserError(
                f"{first.file} and {clip.file} are both item '{clip.item}' of condition '{clip.condition}'. "
                "Give each clip of a condition its own item, or remove one."
            )
    if len(seen) < len(clips):
        notes.warning(f"Note: a clip that is listed again counts once. Such lines: {len(clips) - len(seen)}.")
    texts = {(clip.role, clip.item): clip.text for clip in seen.values() if clip.text}
    subjects = {(clip.role, clip.item): clip.subject for clip in seen.values() if clip.subject}
    return [
        replace(
            clip,
            text=clip.text or texts.get((clip.role, clip.item), ""),
            subject=clip.subject or subjects.get((clip.role, clip.item), ""),
        )
        for clip in seen.values()
    ]
