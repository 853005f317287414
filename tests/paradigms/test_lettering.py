import numpy as np
import pytest
from scipy import ndimage

from paradigms.screen import lettering
from paradigms.screen.fonts import FontChoice
from paradigms.screen.lettering import Lettering, check_texts
from studyio.errors import UserError


def ink(text, size_px=80, room_px=(900, 600)):
    picture = Lettering(FontChoice(), size_px, room_px).picture(text, "white", "black")
    marks = np.asarray(picture.convert("L")) > 127
    return marks[ndimage.find_objects(marks.astype(int))[0]]


def test_each_script_finds_its_own_font():
    found = [check_texts([text], FontChoice()) for text in ("脑电", "안녕", "नमस्ते", "سلام")]
    assert found == [{f"Noto Sans {name}"} for name in ("CJK SC", "CJK KR", "Devanagari", "Arabic")]


def test_arabic_is_joined_and_runs_from_the_right():
    assert ndimage.label(ink("محمد"), np.ones((3, 3)))[1] == 1
    # The word begins with a tall alef, which must stand at the right.
    top = ink("اسس")[:10].any(axis=0)
    assert np.flatnonzero(top).min() > 0.8 * len(top)


def test_the_hindi_vowel_i_stands_before_its_consonant():
    # Its stem then fills the left edge from top to bottom; the consonant alone leaves that edge open.
    syllable = ink("कि")
    assert syllable[:, : syllable.shape[1] // 4].mean(axis=0).max() > 0.7
    assert syllable[:, -syllable.shape[1] // 5 :].mean(axis=0).max() < 0.6


@pytest.mark.parametrize("text", ["many words " * 60, "脑电合成" * 60, "x" * 90])
def test_long_text_stays_on_the_screen(text):
    height, width = ink(text).shape
    assert height <= 600 and 450 < width <= 900


def test_a_missing_glyph_is_named():
    with pytest.raises(UserError, match=r"U\+10FFFD"):
        check_texts(["ab\U0010fffd"], FontChoice())


def test_text_that_cannot_be_shaped_is_refused(monkeypatch):
    monkeypatch.setattr(lettering.features, "check", lambda _: False)
    assert check_texts(["脑电"], FontChoice())
    with pytest.raises(UserError, match="FriBiDi"):
        check_texts(["سلام"], FontChoice())


def test_an_unknown_font_is_refused():
    with pytest.raises(UserError, match="Did you mean 'Noto Serif'"):
        FontChoice("Noto Serf")
