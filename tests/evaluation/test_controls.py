"""The controls that are added to every task: before the cue, and permuted pairs."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoding.data.example import Example, Scale
from decoding.data.splits import Part
from decoding.data.trials import Phase, Trial
from decoding.models.ridge import Ridge
from decoding.run import Run
from decoding.training import train
from evaluation.assessment import assess
from evaluation.controls.pairing import permuted_pairs
from evaluation.data.before_cue import spans_before_cue
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from studyio.errors import UserError
from studyio.study import Study


def examples_of(blocks):
    """Each example's EEG is its own number."""
    found = []
    for block, words in enumerate(blocks):
        for word in words:
            name, phases = str(number := len(found)), (Phase("listen", number, 1),)
            trial, eeg = (
                Trial(name, "run", "01", "01", block, word, word, phases),
                np.full((4 + number % 3, 1), number),
            )
            found.append(Example(trial, Part(name, name), eeg, Scale(np.zeros(1), np.ones(1)), None))
    return found


def donors(examples, seed):
    return [
        int(example.unscaled_eeg[0, 0]) for example in permuted_pairs(examples, np.random.default_rng(seed))
    ]


@given(st.lists(st.text("abc", min_size=1, max_size=6), min_size=1, max_size=4), st.integers(0, 99))
def test_pairs_use_each_eeg_once_and_stay_in_a_mixed_block(blocks, seed):
    examples = examples_of(blocks)
    permuted, given_by = permuted_pairs(examples, np.random.default_rng(seed)), donors(examples, seed)
    assert sorted(given_by) == list(range(len(examples)))
    for example, new, donor in zip(examples, permuted, given_by, strict=True):
        assert (new.trial, len(new)) == (example.trial, len(example))
        if len(set(blocks[example.trial.block])) > 1:
            assert examples[donor].trial.block == example.trial.block


@pytest.mark.parametrize("blocks", [["aaabbbccc"], ["aaa", "bbb", "ccc"]])
def test_a_run_of_one_word_moves_whole_so_that_drift_still_names_it(blocks):
    for seed in range(5):
        runs = np.reshape(donors(examples_of(blocks), seed), (3, 3)) // 3
        assert not np.ptp(runs, axis=1).any() and runs[:, 0].tolist() != [0, 1, 2]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("controls")
    overrides = ["eeg.sfreq=250", "prompts.count=6", "order.repeats=3", "order.practice_trials=0"]
    simulate_study("listen-speak", folder / "study", subjects=1, signal=10, overrides=overrides)
    settings = ["split.folds=2", "data.condition=speak", "cleaning.channels=central", "cleaning.high_hz=12"]
    return train("ridge-envelope", folder / "study", folder / "run", overrides=settings)


def test_before_the_cue_is_before_the_sentence_was_heard(run):
    opened = Run(run)
    events, spans = Study(run.with_name("study")).recordings()[0].events(), spans_before_cue(opened)
    assert spans.keys() == opened.trials.keys()
    for name, (start, stop) in spans.items():
        heard = next(phase for phase in opened.trials[name].others if phase.condition == "listen")
        assert heard.onset - 0.1 < stop < heard.onset
        assert not any(e.onset < stop and e.onset + e.duration > start + 1e-3 for e in events)


def test_the_report_opens_with_two_sentences_and_closes_with_the_methods(run):
    results = evaluate(run)
    assert results["verdict"] == "above-controls" and results["summary"].count(". ") == 1
    assert {check["status"] for check in results["checks"].values()} == {"passed"}
    assert max(results["controls"][name] for name in ("before_cue", "permuted_pairs")) < results["value"] / 2
    for words in (
        "18 trials of EEG during speaking aloud from 1 simulated subject",
        "from 0.1 to 12 Hz",
        "2-fold cross-validation",
    ):
        assert words in results["methods"]
    report = (run / "report.html").read_text(encoding="utf-8")
    assert report.index('id="verdict"') < report.index("<h2>") and report.rsplit("<h2>")[-1].startswith(
        "Methods"
    )


def test_retrained_scores_are_kept_until_the_model_changes(run, tmp_path, monkeypatch):
    copy, study, fits, fit = shutil.copytree(run, tmp_path / "run"), run.with_name("study"), [], Ridge.fit
    shutil.rmtree(copy / "permuted", ignore_errors=True)
    monkeypatch.setattr(Ridge, "fit", lambda *arguments: fits.append(1) or fit(*arguments))
    asked = assess(Run(copy, study), retrain=4).comparison
    assert len(fits) == 8 and assess(Run(copy, study)).comparison == asked and len(fits) == 8
    (copy / "split.json").write_text(json.dumps(json.loads((copy / "split.json").read_text())))
    assess(Run(copy, study), retrain=1)
    assert len(fits) == 10
    with pytest.raises(UserError, match="--retrain is -1"):
        evaluate(copy, retrain=-1)
