import gzip
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pocketsphinx import Config, LogMath, NGramModel

from decoding.text import arpa
from decoding.text.alphabet import END, Alphabet
from decoding.text.arpa import read_arpa, to_arpa
from decoding.text.fusion import Fusion
from decoding.text.language import LanguageModelSettings, language_model, packed, unpacked
from decoding.text.ngrams import START, STOP, UNKNOWN, fit_ngrams
from studyio.errors import UserError
from studyio.words import units_of

TEXTS = ["open the door", "open the window", "the door is open", "open the door"]
ARPA = """Made for this test.

\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-99\t<s>\t-0.3
-0.7\t</s>
-0.5\tCAFÉ\t-0.2
-0.6\tOPEN\t-0.1
-1.2\tDOOR

\\2-grams:
-0.1\t<s> OPEN
-0.2\tOPEN CAFÉ
-0.4\tCAFÉ </s>

\\end\\
"""


def written(folder, content, name="model.arpa"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def log_prob_of(model, text):
    tokens = [START, *units_of(text, model.unit), STOP]
    history, total = model.after((), START), 0.0
    for token in tokens[1:]:
        total, history = total + model.log_prob(history, token), model.after(history, token)
    return total


def total_gain(fusion, alphabet, text):
    state, total = fusion.start, 0.0
    for label in [*alphabet.encode(text), END]:
        gains, states = fusion.step(state)
        total, state = total + gains[label], states[label]
    return total


@given(
    st.lists(st.text("ab ", max_size=8), min_size=1, max_size=5),
    st.sampled_from(["characters", "words"]),
    st.integers(1, 5),
    st.lists(st.sampled_from(["a", "b", " ", "ab", START]), max_size=4),
)
def test_probabilities_sum_to_one_also_after_storing(texts, unit, order, history):
    fitted = fit_ngrams([*texts, "a"], unit, order)
    for model in (fitted, unpacked(packed(fitted))):
        tokens = [*model.vocabulary, STOP, UNKNOWN]
        assert sum(math.exp(model.log_prob(tuple(history), t)) for t in tokens) == pytest.approx(1, abs=1e-4)


def test_pocketsphinx_reads_the_same_probabilities(tmp_path):
    model, logs = fit_ngrams(TEXTS, "words", 3), LogMath()
    oracle = NGramModel(Config(), logs, str(written(tmp_path, to_arpa(model))))
    for first in [START, *model.vocabulary]:
        for second in model.vocabulary:
            for third in [STOP, *model.vocabulary]:
                wanted = logs.log_to_ln(oracle.prob([third, second, first]))
                assert model.log_prob((first, second), third) == pytest.approx(wanted, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("model.arpa", ARPA.encode()),
        ("model.lm", ARPA.replace("\t", " ").replace("\n", "\r\n").encode("utf-16")),
        ("model.txt", ARPA.encode("cp1252")),
        ("model.arpa.GZ", gzip.compress(ARPA.replace("\n", "\r\n").encode())),
    ],
)
def test_an_arpa_file_gives_the_probabilities_worked_out_by_hand(tmp_path, name, content):
    model = read_arpa(written(tmp_path, content, name))
    assert (model.unit, model.order) == ("words", 2)
    assert log_prob_of(model, "Open café") / math.log(10) == pytest.approx(-0.1 - 0.2 - 0.4)
    assert log_prob_of(model, "café door") / math.log(10) == pytest.approx(-0.3 - 0.5 - 0.2 - 1.2 - 0.7)
    assert -20 < log_prob_of(model, "open sesame") < log_prob_of(model, "open door")


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("open the door", "a.arpa", "not an ARPA file"),
        (ARPA[: ARPA.index("-0.4")], "a.arpa", "announces 3 2-grams and holds 2"),
        (ARPA.replace("-0.6", "-0,6"), "a.arpa", "line 11.*decimal point"),
        (ARPA.replace("-0.6", "0.6"), "a.arpa", "line 11"),
        (ARPA.replace("-0.6", "nan"), "a.arpa", "line 11"),
        ("\\data\\\n\\end\\", "a.arpa", "no words"),
        (gzip.compress(ARPA.encode())[:-20], "a.gz", "gzip"),
        (gzip.compress(b" " * 2000), "a.gz", "the limit"),
        (" " * 2000, "a.arpa", "the limit"),
    ],
    ids=range(9),
)
def test_a_bad_arpa_file_is_named(tmp_path, monkeypatch, content, name, message):
    monkeypatch.setattr(arpa, "MAX_ARPA_BYTES", 1000)
    with pytest.raises(UserError, match=message):
        read_arpa(written(tmp_path, content, name))


def test_a_file_that_cannot_help_is_refused(tmp_path):
    path = str(written(tmp_path, ARPA))
    with pytest.raises(UserError, match="weight is 0"):
        language_model(LanguageModelSettings(arpa=path), TEXTS)
    with pytest.raises(UserError, match="study's language"):
        language_model(LanguageModelSettings(arpa=path, weight=1), ["你好"])


@pytest.mark.parametrize("texts", [TEXTS, ["打开 eeg 门", "开门 ok"], ["ที่นี่ ok", "นี่"]])
@pytest.mark.parametrize("writes", ["characters", "words"])
@pytest.mark.parametrize("counts", ["characters", "words"])
def test_fusion_adds_up_to_the_texts_log_probability(texts, writes, counts):
    model, alphabet = fit_ngrams(texts, counts, 3), Alphabet.of(texts, writes)
    fusion = Fusion(model, alphabet, 0.5, 0.25)
    for text in [*texts, f"{texts[1]} {texts[0]}", ""]:
        wanted = 0.5 * log_prob_of(model, text) + 0.25 * len(alphabet.encode(text))
        assert total_gain(fusion, alphabet, text) == pytest.approx(wanted)


def test_a_run_of_letters_is_no_cheaper_than_its_words():
    alphabet = Alphabet.of(TEXTS, "characters")
    fusion = Fusion(fit_ngrams(TEXTS, "words", 3), alphabet, 1.0)
    assert total_gain(fusion, alphabet, "doortheiswindow") < total_gain(
        fusion, alphabet, "door the is window"
    )
