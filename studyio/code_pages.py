"""Which legacy code page a text that is not Unicode was saved in."""

import re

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
# Western languages are left out: their code page is what accents are taken for in any case.
_LANGUAGES = {
    "zh-tw zh-hk zh-hant yue": ("cp950", "gb18030"),
    "zh cmn": ("gb18030", "cp950"),
    "ja": ("cp932",),
    "ko": ("cp949",),
    "pl cs sk hu sl hr ro sq": ("cp1250",),
    "ru uk bg be mk": ("cp1251",),
    "el": ("cp1253",),
    "tr": ("cp1254",),
    "he": ("cp1255",),
    "ar fa ur": ("cp1256",),
    "et lv lt": ("cp1257",),
    "vi": ("cp1258",),
    "th": ("cp874",),
}
_PAGES_BY_LANGUAGE = {code: pages for codes, pages in _LANGUAGES.items() for code in codes.split()}


def decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _everyday_share(data: bytes, encoding: str) -> float:
    wide = [letter for letter in (decoded(data, encoding) or "")[:100_000] if not letter.isascii()]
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


def code_page_of_language(data: bytes, language: str | None) -> str | None:
    """The language's own code page, if the text reads as ordinary text in it."""
    parts = (language or "").casefold().replace("_", "-").split("-")
    for page in _PAGES_BY_LANGUAGE.get("-".join(parts[:2])) or _PAGES_BY_LANGUAGE.get(parts[0], ()):
        if page not in _EVERYDAY_CODES and decoded(data, page):
            return page
        # A long text tells Chinese from Korean or Russian by itself, and a few words do not.
        if page in _EVERYDAY_CODES and _everyday_share(data, page) >= 0.9:
            return page if len(re.findall(rb"[\x80-\xff]", data)) < 60 else guess_code_page(data) or page
    return None


def guess_code_page(data: bytes) -> str | None:
    # Accents stand alone or in pairs among ASCII letters; other scripts come in long runs of high bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", data[:100_000])]
    mostly_accents = sum(length for length in runs if length > 2) < 0.2 * sum(runs)
    has_letters = re.search(rb"[A-Za-z]", data[:100_000]) or any(length % 2 for length in runs)
    if mostly_accents and has_letters and decoded(data, "cp1252") is not None:
        return "cp1252"
    shares = {encoding: _everyday_share(data, encoding) for encoding in _EVERYDAY_CODES}
    if not _reads_as_korean(decoded(data, "cp949") or ""):
        del shares["cp949"]
    # Two in five Big5 characters end in a low byte, and no everyday one of GBK does.
    if shares["gb18030"] >= 0.9 and not any(length % 2 for length in runs):
        del shares["cp950"]
    likeliest = max(shares, key=lambda encoding: shares[encoding])
    # The small letters of Cyrillic and Greek fill the top of their pages, where double-byte text is rare.
    # A word may start with a capital.
    letters = re.findall(rb"[\xe0-\xff]|(?<![\x80-\xff])[\xc0-\xdf](?=[\xe0-\xff]{2})", data[:100_000])
    is_alphabet = len(letters) > 0.8 * sum(runs)
    if shares[likeliest] >= 0.9 and not is_alphabet:
        return likeliest
    from charset_normalizer import from_bytes

    guess = from_bytes(data, cp_isolation=_ALPHABET_PAGES).best()
    return guess.encoding if guess else None
