from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import f1_score

from decoding.data.example import Example, Scale
from decoding.data.splits import Part
from decoding.data.trials import Trial
from decoding.decoder import Shape
from decoding.models.fesde import Fesde
from decoding.models.fesde.eeg_module import EegModule
from decoding.models.fesde.options import EegOptions, FesdeOptions
from evaluation.analyses.word_spotting import (
    Spotted,
    against_chance,
    frequent_words,
    holds_keyword,
    unweighted_f1,
    word_spotting,
)
from evaluation.data.models import FittedModel


@settings(max_examples=30)
@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=12))
def test_f1_equals_scikit_learns(pairs):
    truth, guess = np.array(pairs).T
    expected = f1_score(truth, guess, labels=[False, True], average="macro", zero_division=0)
    assert unweighted_f1(truth, guess) == pytest.approx(expected)


def test_keywords_are_frequent_content_words_that_leave_half_of_the_sentences_out():
    sentences = ["the boat sank", "the red boat", "the cat slept", "the dog barked"]
    assert frequent_words(sentences + ["the cat slept"] * 9) == ["boat", "red", "sank"]
    assert not holds_keyword("the boathouse", ["boat"])
    assert holds_keyword("请打开窗户", ["窗户"])


def test_repeats_of_a_few_sentences_are_no_evidence():
    perfect = [Spotted(f"sentence {n}", None, n < 2, n < 2, False) for n in range(4)] * 50
    result = against_chance(perfect, 0)
    assert result["f1"] == 1 and not result["above_chance"]
    assert (result["p_value"], result["chance_f1"]) == pytest.approx((1 / 6, 0.5), abs=0.02)


@pytest.mark.parametrize(
    ("offset", "longer", "is_spotted"), [(1.0, 0, True), (0.0, 0, False), (0.0, 90, False)]
)
def test_a_word_is_spotted_only_if_the_eeg_holds_it(offset, longer, is_spotted):
    torch.manual_seed(0)
    rng, options = np.random.default_rng(0), FesdeOptions(eeg=EegOptions(width=8, s4_layers=1))
    decoder = Fesde(options, Shape(200.0, ("T7", "T8"), 2, 80, None))
    decoder.network = SimpleNamespace(eeg_input=torch.t, eeg=EegModule(2, options.eeg).eval())

    def example(n):
        trial = Trial(f"t{n}", "r", "01", "01", None, f"{n} {'Boat' if n % 2 else 'car'}.", f"t{n}", ())
        eeg = rng.standard_normal((60 + longer * (n % 2), 2)) + offset * (n % 2)
        return Example(trial, Part(trial.id, trial.id, test_set="unseen audio"), eeg, Scale(0.0, 1.0), None)

    model = FittedModel(decoder, [example(n) for n in range(40)], [], [example(n) for n in range(40, 70)])
    scores = word_spotting([model], ["boat"], 0)["test_sets"]["unseen audio"]
    assert (scores["n_trials"], scores["n_with_keyword"], scores["above_chance"]) == (30, 15, is_spotted)
