"""Text files as people save them: any byte-order mark, UTF-16 without one, or a legacy code page."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from studyio.errors import UserError, notes

MAX_TEXT_BYTES = 200 * 2**20
ENCODING_VARIABLE = "EEGSPEECH_ENCODING"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The everyday characters of each double-byte code page, as ranges of their two-byte codes. Text in
# another code page may decode without an error, but falls outside these.
_EVERYDAY_CODES = {
    "cp949": ((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)),
    "gb18030": ((0xA1A1, 0xA3FE), (0xB0A1, 0xF7FE)),
    "cp932": ((0x8140, 0x8396), (0x889F, 0x9872)),
    "cp950": ((0xA140, 0xC67E),),
}
# Initial consonants, vowels and final consonants, by their Unicode order.
_USUAL_JAMO = (
    {0, 2, 3, 5, 6, 7, 9, 11, 12, 14, 17, 18},
    {0, 1, 4, 5, 6, 8, 9, 12, 13, 18, 19, 20},
    {0, 1, 4, 8, 16, 17, 20, 21},
)
_ALPHABET_PAGES = ["cp1251", "cp1256", "cp1253", "cp1255", "cp874"]
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x19]")


def check_readable(path: Path, max_bytes: int) -> None:
    if not path.is_file():
        reason = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise UserError(f"{path} {reason}. Check the path.")
    if (size := path.stat().st_size) > max_bytes:
        raise UserError(
            f"{path} has {size / 2**20:.1f} MB, and the limit is {max_bytes / 2**20:g} MB. Split the file."
        )


def read_text(path: Path, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, in composed Unicode with plain line ends. A guessed code page is announced."""
    check_readable(path, max_bytes)
    data = path.read_bytes()
    encoding = _unicode_encoding(data) or os.environ.get(ENCODING_VARIABLE)
    if not encoding:
        _refuse_damaged_utf8(data, path)
        encoding = _guess_code_page(data, path)
        notes.warning(
            f"Note: {path} is not UTF-8 and is read as {encoding}. "
            f"If letters look wrong, save it as UTF-8 or set {ENCODING_VARIABLE}."
        )
    try:
        text = data.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        raise UserError(f"{path} cannot be read as {encoding} ({error}). Save it as UTF-8.") from None
    if _CONTROL_CHARACTERS.search(text):
        raise UserError(f"{path} is not a text file. Save it as text in UTF-8.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Even Chinese in UTF-16 has a zero byte in each line end; one stray zero does not make it UTF-16.
    head = data[:4096]
    if head.count(0) > max(head.count(b"\n") - 1, 1, 0.02 * len(head)):
        return "utf-16-le" if head[1::2].count(0) >= head[::2].count(0) else "utf-16-be"
    return "utf-8" if _decoded(data, "utf-8") is not None else None


def _refuse_damaged_utf8(data: bytes, path: Path) -> None:
    """Read in a code page, one stray byte would garble every accented letter of the file."""
    text = data.decode("utf-8", "replace")
    n_stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * n_stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise UserError(f"{path} is UTF-8 but for a stray byte in line {line}. Type that line again.")


def _everyday_share(data: bytes, encoding: str) -> float:
    wide = [letter for letter in (_decoded(data, encoding) or "")[:100_000] if not letter.isascii()]
    codes = [int.from_bytes(letter.encode(encoding, "replace")) for letter in wide]
    everyday = sum(any(low <= code <= high for low, high in _EVERYDAY_CODES[encoding]) for code in codes)
    return everyday / max(len(codes), 1)


def _reads_as_korean(text: str) -> bool:
    """Korean and Chinese share their codes, but Chinese read as Korean is full of rare syllables."""
    if re.search("[가-힣]{16}", text[:100_000]) and not re.search("[가-힣] [가-힣]", text[:100_000]):
        return False  # Korean puts spaces between its words.
    syllables = [ord(letter) - 0xAC00 for letter in text[:100_000] if "가" <= letter <= "힣"]
    jamo = [(code // 588, code // 28 % 21, code % 28) for code in syllables]
    usual = sum(all(part in known for part, known in zip(parts, _USUAL_JAMO, strict=True)) for parts in jamo)
    return usual >= 0.7 * len(syllables) > 0


def _guess_code_page(data: bytes, path: Path) -> str:
    # Accents stand alone or in pairs among ASCII letters; other scripts come in long runs of high bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", data[:100_000])]
    mostly_accents = sum(length for length in runs if length > 2) < 0.2 * sum(runs)
    if mostly_accents and _decoded(data, "cp1252") is not None:
        return "cp1252"
    shares = {encoding: _everyday_share(data, encoding) for encoding in _EVERYDAY_CODES}
    if not _reads_as_korean(_decoded(data, "cp949") or ""):
        del shares["cp949"]
    likeliest = max(shares, key=lambda encoding: shares[encoding])
    # The small letters of Cyrillic and Greek fill the top of their pages, where double-byte text is rare.
    # A word may start with a capital.
    letters = re.findall(rb"[\xe0-\xff]|(?<![\x80-\xff])[\xc0-\xdf](?=[\xe0-\xff]{2})", data[:100_000])
    is_alphabet = len(letters) > 0.8 * sum(runs)
    if shares[likeliest] >= 0.9 and not is_alphabet:
        return likeliest
    from charset_normalizer import from_bytes

    if guess := from_bytes(data, cp_isolation=_ALPHABET_PAGES).best():
        return guess.encoding
    raise UserError(
        f"{path} is not UTF-8, and its code page cannot be told. "
        f"Save it as UTF-8, or set {ENCODING_VARIABLE} to the code page (such as cp1250)."
    )


def tidy(text: str) -> str:
    """One line: composed Unicode, single spaces, no invisible padding."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.split())


def plain_words(text: str) -> str:
    """Text as it is compared and scored: lower case, with no punctuation but apostrophes inside words."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("’", "'")
    kept = "".join(c if c == "'" or unicodedata.category(c)[0] in "LMN" else " " for c in folded)
    return " ".join(filter(None, (word.strip("'") for word in kept.split())))
