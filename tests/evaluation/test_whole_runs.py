"""Train, evaluate and decode with the ridge recipes, on simulated and on real EEG."""

import json
import re
import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest

from decoding.data import preprocessed
from decoding.inference import decode_recordings
from decoding.run import Run
from decoding.speech.targets import TargetSettings, speech_target
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from studyio.audio import read_audio
from studyio.clips import read_clips
from studyio.errors import UserError
from studyio.events import write_events
from studyio.study import Study

QUICK = ["split.folds=2", "options.lags_s=[0, 0.15]"]


def simulated(folder, signal, subjects=1):
    simulate_study("listen-speak", folder, subjects=subjects, signal=signal, overrides=["eeg.sfreq=250"])
    return folder


@pytest.fixture(scope="module")
def strong(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("strong") / "study", 10)


@pytest.fixture
def copy_of_strong(strong, tmp_path):
    return shutil.copytree(strong, tmp_path / "study")


@pytest.fixture(scope="module")
def mel_run(strong):
    settings = ["split.folds=1", "split.test_share=0.34", "scoring.sound_trials=0"]
    return train("ridge-mel", strong, strong.parent / "mel", overrides=settings)


def change_eeg(recording, spans, value):
    n_channels, sfreq = len(recording.read_raw().ch_names), recording.sidecar["SamplingFrequency"]
    samples = np.fromfile(recording.file("eeg.eeg"), "<f4").reshape(-1, n_channels)
    for start, stop in spans:
        samples[round(start * sfreq) : round(stop * sfreq)] *= value
    samples.tofile(recording.file("eeg.eeg"))


def test_a_strong_signal_is_above_controls_with_a_report_and_audio(mel_run):
    results = evaluate(mel_run)
    assert json.loads((mel_run / "results.json").read_text())["value"] == results["value"]
    assert (results["verdict"], results["simulated"], results["closed_vocabulary"]) == (
        "above-controls",
        True,
        True,
    )
    assert results["ci95"][0] < results["value"] < results["ci95"][1]
    assert results["value"] > results["controls"]["mismatched_eeg"] + 0.3
    report = (mel_run / "report.html").read_text()
    assert "data:audio/wav" in report and "data:image/png" in report and "vocabulary is closed" in report
    assert not re.search(r'(src|href)="(?!data:)', report)
    clips = read_clips(mel_run).clips
    assert len(clips) == 27 and all(read_audio(clip.file)[0].any() for clip in clips)


def test_no_signal_is_not_above_controls(tmp_path):
    results = evaluate(train("ridge-envelope", simulated(tmp_path / "study", 0, 2), tmp_path / "run"))
    assert results["verdict"] == "not-above-controls"
    assert abs(results["value"]) < 0.06


def test_real_eeg_is_decoded_and_a_split_by_trial_is_a_leak(real_data, eegspeech, tmp_path):
    study = tmp_path / "study"
    eegspeech("import", real_data / "dtu" / "trials.csv", "--study", study)
    results = evaluate(train("ridge-envelope", study, tmp_path / "stretch"))
    assert (results["split"], results["verdict"], results["simulated"]) == (
        "stretch",
        "above-controls",
        False,
    )
    assert 0.15 <= results["value"] < 0.2 and not results["leaks"] and not results["warnings"]
    for split in ("trial", "subject"):
        run = train(
            "ridge-envelope", study, tmp_path / split, split=split, overrides=[*QUICK, "data.subjects=[1,3]"]
        )
        results = evaluate(run, retrain=0)
        assert (results["verdict"], [leak["kind"] for leak in results["leaks"]]) == ("leak", ["one_target"])
        assert "all have the same target" in (run / "report.html").read_text()


def test_nothing_fitted_depends_on_the_held_out_eeg(copy_of_strong, tmp_path):
    settings = ["split.folds=1", "data.isolate=true", "cleaning.ica=eye", "features.kind=statistical"]
    settings += ["features.kpca=5", "features.rate=20"]
    first = Run(train("ridge-envelope", copy_of_strong, tmp_path / "first", overrides=settings))
    tested = [first.trials[part.trial].phases[0] for part in first.split.folds[0].test]
    change_eeg(Study(copy_of_strong).recordings()[0], [(p.onset, p.onset + p.duration) for p in tested], -30)
    second = Run(train("ridge-envelope", copy_of_strong, tmp_path / "second", overrides=settings))
    fitted = [run.load(run.model_splits[0]) for run in (first, second)]
    np.testing.assert_equal(*((frontend.arrays(), decoder.weights()) for frontend, decoder in fitted))
    with pytest.raises(UserError, match="has changed since training"):
        evaluate(first.folder)


def test_the_cache_serves_the_same_settings_and_data_only(copy_of_strong, tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSPEECH_CACHE", str(tmp_path / "cache"))
    calls, clean = [], preprocessed.apply_cleaning
    monkeypatch.setattr(
        preprocessed, "apply_cleaning", lambda *arguments: calls.append(1) or clean(*arguments)
    )

    def cleans(*settings):
        calls.clear()
        train(
            "ridge-envelope", copy_of_strong, tmp_path / "run", overrides=[*QUICK, *settings], overwrite=True
        )
        return bool(calls)

    assert cleans()
    assert not cleans()
    assert not cleans("options.inner_folds=3")
    assert cleans("cleaning.low_hz=1")
    change_eeg(Study(copy_of_strong).recordings()[0], [(1, 2)], 2)
    assert cleans()


def test_bad_trials_and_trials_with_lost_samples_are_left_out(copy_of_strong, tmp_path):
    (recording,) = Study(copy_of_strong).recordings()
    events = [replace(event, status="bad") if event.trial == 1 else event for event in recording.events()]
    write_events(recording.file("events.tsv"), events)
    onset = next(event.onset for event in events if event.trial == 2)
    change_eeg(recording, [(onset + 0.5, onset + 0.6)], np.nan)
    results = evaluate(train("ridge-envelope", copy_of_strong, tmp_path / "run", overrides=QUICK))
    assert sorted(int(row["trial"][-3:]) for row in results["trials"]) == list(range(3, 28))
    assert results["verdict"] == "above-controls"


def test_a_run_is_not_overwritten_unasked_nor_lost_to_a_failed_replacement(strong, mel_run, tmp_path):
    run = shutil.copytree(mel_run, tmp_path / "run")
    with pytest.raises(UserError, match="--overwrite"):
        train("ridge-envelope", strong, run)
    with pytest.raises(UserError, match="Xz"):
        train("ridge-envelope", strong, run, overrides=["cleaning.channels=Xz"], overwrite=True)
    assert Run(run).recipe.name == "ridge-mel"
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_copied_run_decodes_a_new_file_without_its_study(strong, mel_run, eegspeech, tmp_path):
    run = shutil.copytree(mel_run, tmp_path / "elsewhere")
    (run / "run.json").write_text((run / "run.json").read_text().replace("study", "gone"))
    (recording,) = Study(strong).recordings()
    raw = recording.read_raw().crop(0, 12).load_data().set_annotations(None)
    raw.copy().reorder_channels(raw.ch_names[::-1]).save(tmp_path / "new_raw.fif")
    done = eegspeech("decode", run, tmp_path / "new_raw.fif", "--out", tmp_path / "out", "--json")
    sound, rate = read_audio(tmp_path / json.loads(done.stdout)[0]["file"])
    heard = next(event for event in recording.events() if event.condition == "listen")
    stimulus, _ = read_audio(strong / "stimuli" / heard.stim_file, rate)
    envelope, n_frames = TargetSettings(kind="envelope"), int(heard.duration * 32)
    wanted, found = (
        speech_target(s, envelope, 32, n_frames) for s in (stimulus, sound[round(heard.onset * rate) :])
    )
    assert len(sound) / rate == pytest.approx(12, abs=0.1)
    assert np.corrcoef(wanted.T, found.T)[0, 1] > 0.5

    mne.io.RawArray(raw.get_data(["Fz", "Pz"]), raw.pick(["Fz", "Pz"]).info).save(tmp_path / "few_raw.fif")
    refused = eegspeech("decode", run, tmp_path / "few_raw.fif", "--out", tmp_path / "other", code=2)
    assert "lacks channels" in refused.stderr and "T7" in refused.stderr


def test_decode_gives_what_evaluate_scored(strong, mel_run, tmp_path):
    evaluate(mel_run)
    decode_recordings(Run(mel_run), Study(strong).recordings(), tmp_path / "out")
    for scored in (mel_run / "audio" / "decoded").iterdir():
        np.testing.assert_allclose(
            read_audio(tmp_path / "out" / scored.name)[0], read_audio(scored)[0], atol=1e-3
        )
