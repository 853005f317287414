"""IPA symbols as the phones of an English acoustic model."""

import re
import unicodedata

# The English of MFA's IPA models, once marks of length, aspiration and the like are gone.
_ENGLISH = {
    "P": "p", "B": "b", "T": "t ʈ ʔ ɾ", "D": "d ɖ", "K": "k c", "G": "g ɡ ɟ", "CH": "tʃ", "JH": "dʒ",
    "F": "f", "V": "v ʋ", "TH": "θ", "DH": "ð", "S": "s", "Z": "z", "SH": "ʃ", "ZH": "ʒ", "HH": "h ç",
    "M": "m ɱ", "N": "n ɲ", "NG": "ŋ", "L": "l ɫ ʎ", "R": "ɹ r", "W": "w", "Y": "j",
    "IY": "i", "IH": "ɪ", "UW": "u ʉ", "UH": "ʊ", "EY": "e ej eɪ", "EH": "ɛ", "AH": "ə ɐ ʌ", "ER": "ɚ ɝ ɜ",
    "OW": "o ow əw oʊ əʊ", "AO": "ɔ ɒ", "OY": "ɔj ɔɪ", "AE": "æ a", "AA": "ɑ", "AY": "aj aɪ", "AW": "aw aʊ",
}  # fmt: skip
# The nearest to other languages' sounds. espeak-ng writes a retroflex with a full stop, and aspiration with h.
_NEAREST = {
    "P": "ph", "B": "ɓ", "T": "th", "D": "ɗ ɽ", "K": "kh q", "G": "ɣ ɢ", "CH": "tɕh ts.h ʈʂ", "JH": "tɕ ts. dʑ",
    "F": "ɸ", "V": "β", "S": "sh", "SH": "ɕ ʂ s. ɬ", "ZH": "ʑ", "HH": "x χ ħ ɦ ʕ", "N": "ɳ ɴ", "NG": "nɡ",
    "L": "ɭ", "R": "ʐ ɻ ʁ ʀ", "W": "ʍ ɰ", "Y": "ɥ ʝ", "IH": "ɨ ᵻ ʏ i.", "UW": "y ɯ", "EY": "ei", "AH": "ɤ ɘ ɵ",
    "ER": "ø œ ər", "OW": "ou", "AA": "a", "AY": "ai", "AW": "au ɑu",
}  # fmt: skip


def _by_symbol(table: dict[str, str]) -> dict[str, str]:
    return {symbol: phone for phone, symbols in table.items() for symbol in symbols.split()}


_OF_ENGLISH = _by_symbol(_ENGLISH)
_OF_ANY = _OF_ENGLISH | _by_symbol(_NEAREST)
_ANY_SYMBOL = re.compile("|".join(map(re.escape, sorted(_OF_ANY, key=len, reverse=True))))


def _bare(label: str) -> str:
    return "".join(letter for letter in label if unicodedata.category(letter) not in ("Lm", "Mn"))


def english_phone(label: str) -> str:
    """Empty for a label that is no sound of English."""
    return _OF_ENGLISH.get(_bare(label), "")


def nearest_phones(label: str) -> list[str]:
    """One or more for a phoneme of any language."""
    return [_OF_ANY[symbol] for symbol in _ANY_SYMBOL.findall(_bare(label))] or ["AH"]
