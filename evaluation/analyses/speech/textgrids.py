"""Phones from Praat TextGrids, as the Montreal Forced Aligner writes them."""

import re
from collections import Counter
from pathlib import Path

from evaluation.metrics.phonemes import PHONEMES, Phone
from speech_models.arpabet import english_phone
from studyio.errors import UserError
from studyio.text import read_text

MAX_TEXTGRID_BYTES = 20 * 2**20
_PAUSES = {"", "SIL", "SP", "SPN", "<EPS>", "<UNK>"}
_PHONE_TIER = re.compile(r"(^|\W)phon(e|eme)s?$", re.IGNORECASE)


def find_textgrids(folder: Path) -> dict[str, Path]:
    """Those in a folder and below it, by their path from it in lower case, and by their name alone."""
    paths = sorted(path for path in folder.rglob("*") if path.suffix.casefold() == ".textgrid")
    counts = Counter(path.stem.casefold() for path in paths)
    by_name = {name: path for path in paths if counts[name := path.stem.casefold()] == 1}
    return by_name | {path.relative_to(folder).with_suffix("").as_posix().casefold(): path for path in paths}


def read_phones(path: Path, duration_s: float) -> list[Phone]:
    """The phones of a sound that lasts `duration_s`. Labels are ARPAbet, or IPA of English."""
    intervals = [each for each in _phone_intervals(path) if each[2].upper() not in _PAUSES]
    # ARPAbet in small letters has labels that IPA has too, so the whole file decides which it is.
    is_arpabet = all(label.isascii() for _, _, label in intervals)
    phones = [Phone(_phoneme(label, is_arpabet), start_s, stop_s) for start_s, stop_s, label in intervals]
    strange = [label for (_, _, label), p in zip(intervals, phones, strict=True) if p.phoneme not in PHONEMES]
    if 5 * len(strange) > len(phones):
        raise UserError(
            f"{path} has phones that are not English ARPAbet or IPA, such as '{strange[0]}'. "
            "Align with MFA's english_us_arpa model, or remove the file."
        )
    if phones and (last_s := max(phone.stop_s for phone in phones)) > duration_s + 0.1:
        raise UserError(
            f"{path} has phones until {last_s:.2f} s, and its sound lasts {duration_s:.2f} s. Align that sound."
        )
    return phones


def _phoneme(label: str, is_arpabet: bool) -> str:
    if is_arpabet:
        return label.upper().rstrip("012")
    return english_phone(label)


def _phone_intervals(path: Path) -> list[tuple[float, float, str]]:
    from praatio.utilities.errors import PraatioException
    from praatio.utilities.textgrid_io import parseTextgridStr

    text = read_text(path, max_bytes=MAX_TEXTGRID_BYTES)
    try:
        tiers = [
            tier
            for tier in parseTextgridStr(text.rstrip() + "\n")["tiers"]
            if tier["class"] == "IntervalTier"
        ]
        wanted = [tier for tier in tiers if _PHONE_TIER.search(tier["name"].strip())]
        intervals = [
            (float(a), float(b), label.strip()) for tier in wanted for a, b, label in tier["entries"]
        ]
    except (PraatioException, ValueError, LookupError, AttributeError, TypeError):
        raise UserError(f"{path} cannot be read as a TextGrid. Save it from Praat as a text file.") from None
    if not wanted:
        found = ", ".join(tier["name"] for tier in tiers) or "none"
        raise UserError(f"{path} has no interval tier named 'phones' (found: {found}). Rename or add it.")
    return intervals
