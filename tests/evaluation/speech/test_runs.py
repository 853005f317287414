"""What `evaluate` adds for each kind of frames. Ridge stands in for the networks, being quick."""

import json
import subprocess
import sys

import pytest
from praatio import textgrid

from decoding.training import train
from evaluation.evaluate import evaluate
from evaluation.score.command import score
from paradigms.simulate import simulate_study
from studyio.errors import UserError

CONDITIONS = {"decoded", "mismatched_eeg", "noise_eeg", "mean_spectrum", "silence"}
QUICK = ["split.folds=1", "data.per_subject=false", "options.lags_s=[0, 0.15]", "options.penalties=[0.1]"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("speech") / "study"
    overrides = ["eeg.sfreq=250", "prompts.count=4", "order.repeats=1", "order.practice_trials=0"]
    simulate_study("listen-speak", folder, subjects=2, signal=30, overrides=overrides)
    return folder


def ridge(study, folder, *overrides, **options):
    return train("ridge-mel", study, folder / "run", overrides=[*QUICK, *overrides], **options)


def test_every_test_set_has_every_measure_beside_every_control(study, tmp_path):
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.IntervalTier("phones", [(0.1, 0.2, "ZH")]))
    (alignments := study / "derivatives" / "alignments").mkdir()
    stimulus = next((study / "stimuli").glob("please*"))
    grid.save(str(alignments / f"{stimulus.stem}.TextGrid"), "short_textgrid", includeBlankSpaces=True)
    run = ridge(study, tmp_path, split="unseen")
    results = evaluate(run)
    speech = results["speech"]
    assert results["metric"] == "pearson_r" and {"decoded", *results["controls"]} >= CONDITIONS
    sizes = {name: each["n_items"] for name, each in speech["test_sets"].items()}
    assert sizes == {"unseen audio": 1, "unseen both": 1, "unseen subject": 3}
    for measures in (speech["measures"], *(each["measures"] for each in speech["test_sets"].values())):
        assert len(measures) == 10 and all(set(each) >= CONDITIONS for each in measures.values())
    assert speech["measures"]["listener"]["reference"]["value"] == 1
    assert (
        speech["measures"]["stoi"]["decoded"]["value"] > speech["measures"]["stoi"]["mismatched_eeg"]["value"]
    )
    assert set(speech["phonemes"]["aligned_by"]) == {"TextGrid", "pocketsphinx"}
    assert results["frames"]["rmse"]["mean_spectrum"]["value"] < results["frames"]["rmse"]["silence"]["value"]

    again = score(run / "audio" / "reference", run / "audio" / "decoded").results
    assert again["simulated"] and again["mcd"] == pytest.approx(speech["measures"]["mcd"]["decoded"]["value"])


def test_a_waveform_is_scored_on_its_spectrum_and_shown_beside_silence(study, tmp_path):
    run = ridge(study, tmp_path, "target.kind=waveform", "split.test_share=0.5", "scoring.sound_trials=2")
    results = evaluate(run)
    assert (results["metric"], results["speech"]["n_items"]) == ("spectrogram_r", 2)
    rmse = results["frames"]["rmse"]
    assert rmse["mean_spectrum"]["value"] == pytest.approx(2**0.5 * rmse["silence"]["value"], rel=0.2)
    assert "2 of the 4 test trials" in (run / "report.html").read_text()


def test_a_recipe_chooses_its_main_metric(study, tmp_path):
    results = evaluate(
        ridge(study, tmp_path, "target.kind=waveform", "scoring.metric=rmse", "scoring.sound_trials=0")
    )
    assert results["metric"] == "rmse" and "speech" not in results
    assert results["controls"]["silence"] == pytest.approx(results["frames"]["rmse"]["silence"]["value"])
    with pytest.raises(UserError, match="needs sound"):
        evaluate(ridge(study, tmp_path / "envelope", "target.kind=envelope", "scoring.metric=mcd"))


def test_each_acoustic_feature_counts_once(study, tmp_path):
    results = evaluate(
        ridge(study, tmp_path, "target.kind=acoustic", "cleaning.sfreq=31.25", "data.n_sentences=2")
    )
    r = [each["pearson_r"]["decoded"]["value"] for each in results["features"].values()]
    assert len(r) == 16 and results["value"] == pytest.approx(sum(r) / 16)
    rolloff = results["features"]["rolloff"]
    assert rolloff["rmse"]["decoded"]["value"] > 100 > 2 > rolloff["nrmse"]["decoded"]["value"]


def test_an_envelope_run_loads_no_measure_of_sound(study, tmp_path):
    script = (
        "import sys; from evaluation.evaluate import evaluate; evaluate(sys.argv[1]); print(*sys.modules)"
    )
    run = ridge(study, tmp_path, "target.kind=envelope")
    loaded = subprocess.run(
        [sys.executable, "-c", script, run], capture_output=True, text=True, check=True
    ).stdout
    assert json.loads((run / "results.json").read_text())["controls"]["mean_envelope"] == 0
    assert not {"librosa", "pocketsphinx", "pystoi", "torch"} & set(loaded.split())


def test_audio_files_can_be_limited_and_the_verdict_still_rests_on_every_trial(study, tmp_path):
    run = ridge(study, tmp_path, "scoring.audio_trials=2", "scoring.sound_trials=3", "split.test_share=0.4")
    results = evaluate(run, retrain=0)
    assert (
        len(list(run.glob("audio/decoded/*.wav")))
        == results["speech"]["n_items"]
        == 2
        < len(results["trials"])
    )
