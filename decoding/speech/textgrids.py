"""Praat TextGrids, as the Montreal Forced Aligner writes them."""

import re
from collections import Counter
from pathlib import Path
from typing import Literal

from studyio.errors import UserError
from studyio.text import read_text

ALIGNMENTS = Path("derivatives", "alignments")
MAX_TEXTGRID_BYTES = 20 * 2**20
Tier = Literal["words", "phones"]
_PAUSES = {"", "SIL", "SP", "SPN", "<EPS>", "<UNK>"}
_TIER_NAMES = {"words": r"(^|\W)words?$", "phones": r"(^|\W)phon(e|eme)s?$"}


def find_textgrids(folder: Path) -> dict[str, Path]:
    """Those in a folder and below it, by their path from it in lower case, and by their name alone."""
    paths = sorted(path for path in folder.rglob("*") if path.suffix.casefold() == ".textgrid")
    counts = Counter(path.stem.casefold() for path in paths)
    by_name = {name: path for path in paths if counts[name := path.stem.casefold()] == 1}
    return by_name | {path.relative_to(folder).with_suffix("").as_posix().casefold(): path for path in paths}


def spoken_intervals(path: Path, tier: Tier) -> list[tuple[float, float, str]]:
    """Start, stop and label of all but the pauses."""
    found = _interval_tiers(path)
    if not (wanted := [each for name, each in found if _is_tier(name, tier)]):
        names = ", ".join(name for name, _ in found) or "none"
        raise UserError(f"{path} has no interval tier named '{tier}' (found: {names}). Rename or add it.")
    return [interval for each in wanted for interval in each if interval[2].upper() not in _PAUSES]


def has_tier(path: Path, tier: Tier) -> bool:
    return any(_is_tier(name, tier) for name, _ in _interval_tiers(path))


def _is_tier(name: str, tier: Tier) -> bool:
    return bool(re.search(_TIER_NAMES[tier], name.strip(), re.IGNORECASE))


def _interval_tiers(path: Path) -> list[tuple[str, list[tuple[float, float, str]]]]:
    from praatio.utilities.errors import PraatioException
    from praatio.utilities.textgrid_io import parseTextgridStr

    text = read_text(path, max_bytes=MAX_TEXTGRID_BYTES)
    try:
        return [
            (tier["name"], [(float(a), float(b), label.strip()) for a, b, label in tier["entries"]])
            for tier in parseTextgridStr(text.rstrip() + "\n")["tiers"]
            if tier["class"] == "IntervalTier"
        ]
    except (PraatioException, ValueError, LookupError, AttributeError, TypeError):
        raise UserError(f"{path} cannot be read as a TextGrid. Save it from Praat as a text file.") from None
