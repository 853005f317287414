import re
from dataclasses import replace

import numpy as np
import pytest

from decoding.run import Run
from decoding.training import train
from evaluation.assessment import assess
from evaluation.data.models import fitted_models
from evaluation.evaluate import evaluate
from listening_test.create import create_survey
from paradigms.simulate import simulate_study
from studyio.events import write_events
from studyio.study import Study

SMALL = ["order.repeats=12", "order.practice_trials=0", "order.break_s=0", "eeg.sfreq=250", "eeg.cap=32"]
ONE_FOLD = ["split.folds=1", "split.test_share=0.34", "options.rounds=1", "options.xii_width=48"]


def simulated(factory, signal):
    folder = factory.mktemp("imagined") / "study"
    simulate_study("imagined-speech", folder, subjects=1, signal=signal, overrides=SMALL)
    return folder


@pytest.fixture(scope="module")
def strong(tmp_path_factory):
    return simulated(tmp_path_factory, 30)


@pytest.fixture(scope="module")
def null(tmp_path_factory):
    return simulated(tmp_path_factory, 0)


@pytest.fixture(scope="module")
def ets(strong):
    run = train("ets", strong, strong.with_name("ets"), overrides=[*ONE_FOLD, "training.epochs=10"])
    return run, evaluate(run)


def test_ets_names_imagined_words_and_beats_its_controls(ets):
    _, results = ets
    assert results["verdict"] == "above-controls" and results["closed_vocabulary"]
    assert results["value"] >= 0.85 and results["accuracy_of_wavs"] >= 0.85 and results["chance"] == 0.25
    assert set(results["controls"]) == {
        "before_cue",
        "mismatched_eeg",
        "noise_eeg",
        "rest_phase",
        "permuted_outputs",
    }


def test_the_papers_analyses_are_reported_with_their_controls(ets):
    run, results = ets
    assert not results["warnings"]
    plain, warped = results["unwarped"], results["reference_warped"]
    assert plain["decoded"]["accuracy"] == results["value"]
    assert warped["noise_eeg"]["spectrogram_r"] > plain["noise_eeg"]["spectrogram_r"]
    assert len(results["similarity"]["mfcc_r"]["cells"]) == 4
    denoising = results["denoising"]["all"]
    assert denoising["n"] == 16 and 0 < denoising["p"] < 1
    assert np.sign(denoising["t"]) == np.sign(denoising["xi"]["mean"] - denoising["ica"]["mean"])
    report = (run / "report.html").read_text(encoding="utf-8")
    for title in ("Reference-warped: not a result", "XI against ICA", "Onsets", "Similarity to a reference"):
        assert title in report


def test_alignment_recovers_the_simulated_warp_to_a_frame(ets, strong):
    (model,), events = fitted_models(Run(ets[0])), Study(strong).recordings()[0].events()
    knots = {(e.trial, e.condition): re.findall(r"[\d.]+", e.extra.get("true_knots_s", "")) for e in events}
    times, aligned, unaligned = np.arange(250) / 125, [], []
    for example in model.train:
        ours, theirs = (np.array(knots[int(example.trial.id[-3:]), c], float) for c in ("imagine", "speak"))
        within, truth = (times >= ours[0]) & (times <= ours[-1]), np.interp(times, ours, theirs)
        aligned += list(
            (model.decoder.align(example.eeg, example.companions["speak"].eeg) / 125 - truth)[within]
        )
        unaligned += list((times - truth)[within])
    assert np.median(np.abs(aligned)) < min(0.08, np.median(np.abs(unaligned)) / 2)


def test_the_survey_has_warped_clips_only_if_it_asks(ets, tmp_path):
    run, _ = ets
    plain = create_survey([run], tmp_path / "plain")
    both = create_survey([run, run / "audio" / "reference_warped.csv"], tmp_path / "both")
    conditions = [
        {design.first_clip(task).condition for task in design.tasks_by_role["test"]}
        for design in (plain, both)
    ]
    assert conditions[0] == {"decoded", "reference", "mismatched_eeg"}
    assert conditions[1] - conditions[0] == {"decoded_warped", "noise_warped"}
    assert (plain.method, plain.n_choices) == ("word-choice-mos", 4)


def test_ets_beats_no_control_without_a_signal(null, tmp_path):
    brief = ["training.epochs=2", "split.test_share=0.17", "options.passes=1"]
    run = Run(train("ets", null, tmp_path / "run", overrides=ONE_FOLD + brief))
    assert len(assess(run, retrain=0).comparison.unbeaten) == 5


def test_the_classifier_passes_its_permutation_test_with_a_signal(strong, tmp_path):
    results = evaluate(train("word-classifier", strong, tmp_path / "run", overrides=["split.folds=3"]))
    assert results["verdict"] == "above-controls" and results["value"] > 0.7 and results["split"] == "block"
    assert results["p_values"]["permuted_labels"] == 0.001
    assert results["controls"]["permuted_labels"] == pytest.approx(0.25, abs=0.02)


def test_the_classifier_is_not_above_controls_without_a_signal(null, tmp_path):
    results = evaluate(train("word-classifier", null, tmp_path / "run", overrides=["split.folds=3"]))
    assert results["verdict"] == "not-above-controls" and results["p_values"]["permuted_labels"] > 0.01


def test_drift_that_names_one_word_blocks_fails_the_permutation_test(tmp_path_factory, tmp_path):
    study = simulated(tmp_path_factory, 0)
    (recording,) = Study(study).recordings()
    events = [
        replace(e, block=(e.trial - 1) // 6, text="ab"[(e.trial - 1) // 6 % 2]) if e.trial else e
        for e in recording.events()
    ]
    write_events(recording.file("events.tsv"), events)
    eeg = np.fromfile(recording.file("eeg.eeg"), np.float32).reshape(-1, len(recording.read_raw().ch_names))
    gains = np.random.default_rng(0).lognormal(0, 0.5, (8, eeg.shape[1]))
    for event in (e for e in events if e.condition == "imagine"):
        eeg[round(event.onset * 250) :][:500] *= gains[event.block]
    eeg.tofile(recording.file("eeg.eeg"))
    overrides = ["split.folds=3", "options.permutations=200"]
    results = evaluate(train("word-classifier", study, tmp_path / "run", split="trial", overrides=overrides))
    assert results["value"] > 0.9 and results["controls"]["permuted_labels"] > 0.9
    assert results["verdict"] != "above-controls"
