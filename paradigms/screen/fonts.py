"""Finding an installed font for every character, since a font without the glyph draws a box."""

import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import freetype

from speech_models.espeak import guess_language
from studyio.errors import UserError, suggest

_PLAIN_FAMILIES = ("Noto Sans", "Segoe UI", "Helvetica Neue", "Arial", "DejaVu Sans")
# Chinese, Japanese and Korean share code points, and draw many of them differently.
_FAMILIES_OF_LANGUAGE = {
    "zh": ("Noto Sans CJK SC", "Microsoft YaHei", "PingFang SC"),
    "zh-tw": ("Noto Sans CJK TC", "Microsoft JhengHei", "PingFang TC"),
    "ja": ("Noto Sans CJK JP", "Yu Gothic", "Hiragino Sans"),
    "ko": ("Noto Sans CJK KR", "Malgun Gothic", "Apple SD Gothic Neo"),
    "hi": ("Noto Sans Devanagari", "Nirmala UI"),
    "ar": ("Noto Sans Arabic", "Noto Naskh Arabic"),
}
_PLAIN_STYLES = ("Regular", "Book", "Roman", "Normal")


@dataclass(frozen=True)
class Font:
    path: str
    index: int
    family: str
    style: str

    def has(self, letter: str) -> bool:
        return bool(_face(self.path, self.index).get_char_index(ord(letter)))


@lru_cache(maxsize=32)
def _face(path: str, index: int) -> freetype.Face:
    return freetype.Face(path, index)


def _fonts_in(path: str) -> list[Font]:
    try:
        faces = [freetype.Face(path, index) for index in range(freetype.Face(path).num_faces)]
    except freetype.FT_Exception:
        return []
    return [
        Font(
            path,
            index,
            *((name or b"").decode(errors="replace") for name in (face.family_name, face.style_name)),
        )
        for index, face in enumerate(faces)
        if face.is_scalable
    ]


@cache
def _installed() -> list[Font]:
    from matplotlib.font_manager import findSystemFonts

    fonts = [font for path in sorted(findSystemFonts()) for font in _fonts_in(path)]
    # A font of last resort has a box for every character.
    usable = [font for font in fonts if "lastresort" not in font.family.replace(" ", "").casefold()]
    return sorted(usable, key=lambda font: (font.style not in _PLAIN_STYLES, "Sans" not in font.family))


def is_invisible(letter: str) -> bool:
    return letter.isspace() or unicodedata.category(letter) == "Cf" or "\ufe00" <= letter <= "\ufe0f"


class FontChoice:
    """The lab's `font` (a family or a file) comes first, then the language's usual fonts, then any."""

    def __init__(self, font: str | None = None, language: str | None = None) -> None:
        self._language = (language or "").casefold()
        self._own = _named(font) if font else []
        self._ranked: dict[str, list[Font]] = {}

    def runs(self, text: str) -> list[tuple[Font, str]]:
        """The text in segments of one font each."""
        fonts = self._fonts_for(text)
        runs: list[tuple[Font, str]] = []
        for letter in text:
            if runs and (is_invisible(letter) or runs[-1][0].has(letter)):
                runs[-1] = (runs[-1][0], runs[-1][1] + letter)
            elif font := next((font for font in fonts if is_invisible(letter) or font.has(letter)), None):
                runs.append((font, letter))
            else:
                name = unicodedata.name(letter, "no name")
                raise UserError(
                    f"No installed font has a glyph for '{letter}' (U+{ord(letter):04X} {name}) in '{text}'. "
                    "Correct the text, install a font that has it, or name one in screen.font."
                )
        return runs

    def _fonts_for(self, text: str) -> list[Font]:
        language = guess_language(text)
        if language == "zh" and self._language in ("ja", "ko", "zh-tw"):
            language = self._language
        if language not in self._ranked:
            families = (*_FAMILIES_OF_LANGUAGE.get(language, ()), *_PLAIN_FAMILIES)
            usual = [font for family in families for font in _installed() if font.family == family]
            plain = [font for font in usual if font.style in _PLAIN_STYLES]
            self._ranked[language] = [*self._own, *plain, *_installed()]
        return self._ranked[language]


def _named(font: str) -> list[Font]:
    if Path(font).is_file():
        fonts = _fonts_in(font)
    else:
        fonts = [known for known in _installed() if known.family.casefold() == font.strip().casefold()]
    if not fonts:
        advice = suggest(font, sorted({known.family for known in _installed()}))[:300]
        raise UserError(
            f"screen.font is '{font}', which is neither an installed font nor a font file. {advice}"
        )
    return fonts[:1]
