import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoding.text.ngrams import fit_ngrams
from evaluation.controls.language_model_only import language_model_alone
from evaluation.controls.length_only import Guesser
from evaluation.metrics.error_rates import count_errors, edit_table, error_rate

sentences = st.lists(st.text("abcé", min_size=1, max_size=3), min_size=1, max_size=5).map(" ".join)


@given(st.lists(st.tuples(sentences, sentences | st.just("")), min_size=1, max_size=4))
def test_rates_equal_jiwers(pairs):
    references, outputs = map(list, zip(*pairs, strict=True))
    assert error_rate(pairs, "words") == pytest.approx(jiwer.wer(references, outputs))
    assert error_rate(pairs, "characters") == pytest.approx(jiwer.cer(references, outputs))
    edits = [count_errors(*pair, "words").edits for pair in pairs]
    assert edit_table(references, outputs, "words").diagonal().tolist() == edits


@pytest.mark.parametrize(
    ("reference", "output", "cer", "wer"),
    [
        ("Open the door!", "open  the DOOR", 0, 0),
        ("请打开窗户。", "请 打开 门", 2 / 5, 2 / 5),
        ("no", "no no no", 3, 2),
        ("", "", 0, 0),
        ("", "ab", 2, 1),
    ],
)
def test_rates_worked_out_by_hand(reference, output, cer, wer):
    assert [count_errors(reference, output, unit).rate for unit in ("characters", "words")] == [cer, wer]


def test_the_constant_is_the_sentence_nearest_to_all_not_the_commonest():
    texts = ["xxxxxx", "xxxxxx", "abcdef", "abcdeg", "abcdff", "abcdhf"]
    assert Guesser(texts, [10] * 6, "characters").constant() == "abcdef"


def test_length_names_the_sentence_where_it_can_and_else_gives_the_constant():
    texts = ["open the door", "open the gate", "good night"] * 10
    exact = Guesser(texts, [200, 201, 90] * 10, "words")
    assert [exact.from_length(n) for n in (200, 201, 90, 20)] == [*texts[:3], "good night"]
    jitter = np.random.default_rng(0).integers(-9, 10, 30)
    rough = Guesser(texts, np.array([200, 150, 90] * 10) + jitter, "words")
    assert [rough.from_length(n) for n in (205, 143, 99)] == texts[:3]
    equal = Guesser(texts, [100] * 30, "words")
    assert equal.from_length(100) == equal.constant()


@pytest.mark.parametrize("unit", ["characters", "words"])
def test_the_language_model_alone_says_its_likeliest_sentence(unit):
    texts = ["shut my gate"] * 3 + ["open a door", "lock his shed up"]
    assert language_model_alone(fit_ngrams(texts, unit, 4), texts) == "shut my gate"
