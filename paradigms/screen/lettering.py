"""Text as a picture. PsychoPy's own text cannot shape Arabic or Indic scripts; Pillow with Raqm can."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from PIL import Image, ImageDraw, ImageFont, features

from paradigms.screen.fonts import Font, FontChoice
from studyio.errors import UserError

_LINE_HEIGHT, _SMALLEST_PX = 1.6, 10
_NEEDS_SHAPING = re.compile(r"[\u0590-\u109f\u1780-\u18af\ufb1d-\ufdff\ufe70-\ufefc]")
# A line may break after a space, and after a character of a script that is written without spaces.
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
_PIECES = re.compile(rf"[{_UNSPACED}][\u3001-\u303f\uff01-\uff1f]*\s*|[^\s{_UNSPACED}]+\s*|\s+")


@lru_cache(maxsize=64)
def _sized(font: Font, size_px: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(font.path, size_px, font.index)


def _is_right_to_left(text: str) -> bool:
    directions = (unicodedata.bidirectional(letter) for letter in text)
    return next((direction for direction in directions if direction in ("L", "R", "AL")), "L") != "L"


def check_texts(texts: Iterable[str], fonts: FontChoice) -> set[str]:
    """The font families that the texts will be drawn in. Refuses a text that would come out wrong."""
    families = set()
    for text in dict.fromkeys(texts):
        families |= {font.family for line in text.splitlines() for font, _ in fonts.runs(line)}
        if _NEEDS_SHAPING.search(text) and not features.check("raqm"):
            raise UserError(
                f"The letters of '{text}' must be joined and ordered, which needs FriBiDi. Install it "
                "(Debian: libfribidi0; macOS: brew install fribidi; Windows: fribidi.dll on the PATH)."
            )
    return families


class Lettering:
    def __init__(self, fonts: FontChoice, size_px: int, room_px: tuple[int, int]) -> None:
        self._fonts, self._size_px, self._room_px = fonts, size_px, room_px

    def picture(self, text: str, colour: str, background: str, scale: float = 1.0) -> Image.Image:
        """Centred lines, wrapped to the room's width, and made smaller if they would not fit."""
        size_px = max(_SMALLEST_PX, round(scale * self._size_px))
        while True:
            lines = [
                line for paragraph in text.strip().split("\n") for line in self._wrapped(paragraph, size_px)
            ]
            width = round(max(self._width(line, size_px) for line, _ in lines)) + size_px
            height = round(len(lines) * _LINE_HEIGHT * size_px + size_px / 2)
            if (width <= self._room_px[0] and height <= self._room_px[1]) or size_px <= _SMALLEST_PX:
                break
            size_px = int(0.9 * size_px)
        # Even sides put the centred picture on whole pixels.
        picture = Image.new("RGB", (width + width % 2, height + height % 2), background)
        pen = ImageDraw.Draw(picture)
        for index, (line, right_to_left) in enumerate(lines):
            x, baseline = (width - self._width(line, size_px)) / 2, (index * _LINE_HEIGHT + 1.4) * size_px
            runs = self._fonts.runs(line)
            for font, run in reversed(runs) if right_to_left else runs:
                sized, direction = _sized(font, size_px), "rtl" if right_to_left else None
                pen.text((x, baseline), run, colour, sized, anchor="ls", direction=direction)
                x += sized.getlength(run)
        return picture

    def _width(self, line: str, size_px: int) -> float:
        return sum(_sized(font, size_px).getlength(run) for font, run in self._fonts.runs(line))

    def _wrapped(self, paragraph: str, size_px: int) -> list[tuple[str, bool]]:
        """Lines, each with whether its paragraph runs from right to left."""
        lines = [""]
        for piece in _PIECES.findall(paragraph.expandtabs(4)):
            if lines[-1] and self._width((lines[-1] + piece).rstrip(), size_px) + size_px > self._room_px[0]:
                lines.append("")
            lines[-1] += piece
        return [(line.strip(), _is_right_to_left(paragraph)) for line in lines]


def screen_lettering(fonts: FontChoice, text_height: float, screen_px: tuple[int, int]) -> Lettering:
    width, height = screen_px
    return Lettering(fonts, round(text_height * height), (round(0.9 * width), round(0.9 * height)))
