"""Writing that never leaves half a file, and the version check that every stored format shares."""

import hashlib
import json
import math
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from studyio.errors import UserError

_OPEN_ELSEWHERE_S = 3.0


def _beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")


def _replace(draft: Path, path: Path) -> None:
    """Windows replaces no file that is open: a virus scanner lets go of it soon, and Excel does not."""
    deadline = time.monotonic() + _OPEN_ELSEWHERE_S
    while True:
        try:
            draft.replace(path)
            return
        except PermissionError:
            if sys.platform != "win32" or not path.is_file():
                raise
            if time.monotonic() > deadline:
                raise UserError(
                    f"{path} is open in another program, such as Excel, or is read-only. Close it, and try again."
                ) from None
            time.sleep(0.1)


@contextmanager
def writing_file(path: Path) -> Iterator[Path]:
    """Yield a path beside `path`, which takes its place once the block has ended well."""
    draft = _beside(path)
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        _replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing_folder(path: Path) -> Iterator[Path]:
    """Like `writing_file`, for a folder. An old folder is replaced: ask the user first."""
    path = path.resolve()
    draft, old = _beside(path), _beside(path)
    draft.mkdir()
    try:
        yield draft
        if path.exists():
            path.rename(old)
        draft.rename(path)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def locate(folder: Path, name: str) -> Path:
    """A file named in a table, a mapping or a header, which may have been typed on Windows."""
    path = folder / name.replace("\\", "/")
    if path.exists():
        return path
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        alike = (p for p in found.glob("*") if p.name.casefold() == part.casefold())
        found = found / part if (found / part).exists() else next(alike, found / part)
    return found


def is_occupied(path: Path) -> bool:
    return path.is_file() or (path.is_dir() and any(path.iterdir()))


def write_text(path: Path, text: str) -> None:
    with writing_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.as_posix() if isinstance(value, Path) else value


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN becomes null."""
    return json.dumps(_plain(value), indent=indent, ensure_ascii=False)


def write_json(path: Path, value: Any) -> None:
    write_text(path, to_json(value) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        raise UserError(f"{path} is missing. Restore it from a copy.") from None
    except ValueError as error:
        raise UserError(f"{path} is not valid JSON ({error}). Restore it from a copy.") from None


def content_hash(path: Path) -> str:
    with path.open("rb") as source:
        return hashlib.file_digest(source, "sha256").hexdigest()


def check_format_version(found: object, newest: int, where: Path | str) -> None:
    if not isinstance(found, int) or found < 1:
        raise UserError(f"{where} has format_version {found!r}. It must be a whole number, such as 1.")
    if found > newest:
        raise UserError(
            f"{where} has format version {found}, and this eegspeech reads up to {newest}. Upgrade eegspeech."
        )
