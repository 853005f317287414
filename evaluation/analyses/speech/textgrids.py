"""Phones from Praat TextGrids, as the Montreal Forced Aligner writes them."""

from pathlib import Path

from decoding.speech.textgrids import spoken_intervals
from evaluation.metrics.phonemes import PHONEMES, Phone
from speech_models.arpabet import english_phone
from studyio.errors import UserError


def read_phones(path: Path, duration_s: float) -> list[Phone]:
    """The phones of a sound that lasts `duration_s`. Labels are ARPAbet, or IPA of English."""
    intervals = spoken_intervals(path, "phones")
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
