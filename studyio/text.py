"""Text files as people save them: any byte-order mark, UTF-16 without one, or a legacy code page."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from studyio.code_pages import code_page_of_language, decoded, guess_code_page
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
_HEAD_BYTES = 2**16
_FORMATTED = {
    "{\\rtf": "rich text (RTF)",
    "%pdf": "a PDF",
    "<!doctype html": "a web page",
    "<html": "a web page",
}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x19]")


def check_readable(path: Path, max_bytes: int) -> None:
    if not path.is_file():
        reason = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise UserError(f"{path} {reason}. Check the path.")
    if (size := path.stat().st_size) > max_bytes:
        raise UserError(
            f"{path} has {size / 2**20:.1f} MB, and the limit is {max_bytes / 2**20:g} MB. Split the file."
        )


def read_text(path: Path, *, max_bytes: int = MAX_TEXT_BYTES, language: str | None = None) -> str:
    """The file's text, in composed Unicode with plain line ends. A guessed code page is announced.

    `language`, such as `zh`, settles the code page where the file can be in that language's.
    """
    check_readable(path, max_bytes)
    data = path.read_bytes()
    encoding = _unicode_encoding(data) or legacy_encoding(data, path, language)
    try:
        text = data.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        raise UserError(f"{path} cannot be read as {encoding} ({error}). Save it as UTF-8.") from None
    _check_plain(text, path)
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))


def encoding_of(path: Path) -> str:
    """That of a text file of any size, for reading it line by line."""
    with path.open("rb") as source:
        head = source.read(_HEAD_BYTES)
        if not (encoding := _marked_encoding(head)):
            source.seek(0)
            # Only the lines that are not ASCII tell one code page from another.
            telling = b""
            while len(telling) < _HEAD_BYTES and (block := source.read(2**22) + source.readline(2**20)):
                if not block.isascii():
                    telling += b"".join(line for line in block.splitlines(True) if not line.isascii())
            encoding = "utf-8" if decoded(telling, "utf-8") is not None else legacy_encoding(telling, path)
    try:
        _check_plain(head.decode(encoding, "replace"), path)
    except LookupError as error:
        raise UserError(f"{path} cannot be read as {encoding} ({error}). Save it as UTF-8.") from None
    return encoding


def _check_plain(text: str, path: Path) -> None:
    for start, kind in _FORMATTED.items():
        if text[:100].lstrip().casefold().startswith(start):
            raise UserError(f"{path} is {kind}, not plain text. Save it as plain text in UTF-8.")
    if _CONTROL_CHARACTERS.search(text):
        raise UserError(f"{path} is not a text file. Save it as text in UTF-8.")


def legacy_encoding(data: bytes, path: Path, language: str | None = None) -> str:
    """The code page of text that is not Unicode. A guess is announced."""
    if encoding := os.environ.get(ENCODING_VARIABLE):
        return encoding
    _refuse_damaged_utf8(data, path)
    if not (encoding := code_page_of_language(data, language) or guess_code_page(data)):
        raise UserError(
            f"{path} is not UTF-8, and its code page cannot be told. "
            f"Save it as UTF-8, or set {ENCODING_VARIABLE} to the code page (such as cp1250)."
        )
    notes.warning(
        f"Note: {path} is not UTF-8 and is read as {encoding}. "
        f"If letters look wrong, save it as UTF-8 or set {ENCODING_VARIABLE}."
    )
    return encoding


def _unicode_encoding(data: bytes) -> str | None:
    return _marked_encoding(data) or ("utf-8" if decoded(data, "utf-8") is not None else None)


def _marked_encoding(data: bytes) -> str | None:
    """By a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Even Chinese in UTF-16 has a zero byte in each line end; one stray zero does not make it UTF-16.
    head = data[:4096]
    if head.count(0) > max(head.count(b"\n") - 1, 1, 0.02 * len(head)):
        return "utf-16-le" if head[1::2].count(0) >= head[::2].count(0) else "utf-16-be"
    return None


def _refuse_damaged_utf8(data: bytes, path: Path) -> None:
    """Read in a code page, one stray byte would garble every accented letter of the file."""
    text = data.decode("utf-8", "replace")
    n_stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * n_stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise UserError(f"{path} is UTF-8 but for a stray byte in line {line}. Type that line again.")


def tidy(text: str) -> str:
    """One line: composed Unicode, single spaces, no invisible padding."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.split())


def is_code_fence(line: str) -> bool:
    """Text that was copied from a chat or a web page often comes between two of these."""
    return line.startswith("```")


def plain_words(text: str) -> str:
    """Text as it is compared and scored: lower case, with no punctuation but apostrophes inside words."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("’", "'")
    kept = "".join(c if c == "'" or unicodedata.category(c)[0] in "LMN" else " " for c in folded)
    return " ".join(filter(None, (word.strip("'") for word in kept.split())))
