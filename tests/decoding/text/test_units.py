import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoding.text.alphabet import Alphabet
from studyio.words import units_of, words_of


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Don’t STOP, now!", ["don't", "stop", "now"]),
        ("Cafe\u0301 Über", ["café", "über"]),
        ("请打开 窗户。", ["请", "打", "开", "窗", "户"]),
        ("我用EEG说话", ["我", "用", "eeg", "说", "话"]),
        ("ที่นี่", ["ที่", "นี่"]),
        ("창문을 열어", ["창문을", "열어"]),
        ("खिड़की खोलो", ["खिड़की", "खोलो"]),
        ("افتح النافذة", ["افتح", "النافذة"]),
        ("...", []),
    ],
)
def test_words(text, words):
    assert words_of(text) == words


def test_spaces_are_characters_only_where_a_script_has_them():
    assert units_of("a  b 你 好", "characters") == ["a", " ", "b", "你", "好"]


@given(st.text("abÉß' ,.你好かที่наا", max_size=20), st.sampled_from(["characters", "words"]))
def test_an_alphabet_writes_back_what_it_read(text, unit):
    alphabet = Alphabet.of([text], unit)
    labels = alphabet.encode(text)
    assert 0 not in labels
    assert "".join(words_of(alphabet.decode(labels))).replace("'", "") == "".join(words_of(text)).replace(
        "'", ""
    )


def test_unknown_tokens_are_left_out():
    alphabet = Alphabet.of(["open the door"], "words")
    assert alphabet.decode(alphabet.encode("Open the red door.")) == "open the door"
