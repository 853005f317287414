"""`pretrain`, `train`, `evaluate`, `spot-words` and `ablate`, on a simulated study."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from safetensors.numpy import load_file
from typer.testing import CliRunner

from decoding.models.fesde import self_training
from decoding.pretraining import pretrain
from decoding.run import Run
from decoding.training import train
from eegspeech.commands.pretraining import app
from evaluation.analyses.word_spotting import spot_words
from evaluation.evaluate import evaluate
from evaluation.experiments.ablation import ablate
from paradigms.simulate import simulate_study
from studyio.errors import UserError
from studyio.files import read_json, write_json


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("fesde") / "study"
    short = ["prompts.count=5", "order.repeats=1", "order.practice_trials=0", "eeg.sfreq=250"]
    simulate_study("listen-speak", root, subjects=2, signal=10, overrides=short)
    return root


@pytest.fixture(scope="module")
def modules(study, tiny):
    settings = [word for item in tiny for word in ("--set", item)]
    for module, source in (("eeg", study), ("speech", study / "stimuli")):
        said = command("pretrain", module, source, "--out", study.parent / module, *settings)
        assert f"options.{module}_weights=" in said
    return study.parent


@pytest.fixture(scope="module")
def run(study, modules, tiny):
    pretrained = [f"options.{module}_weights={modules / module}" for module in ("eeg", "speech")]
    overrides = [*tiny, *pretrained, "split={test_share=0.4, validation_share=0}", "scoring.sound_trials=0"]
    folder = train("fesde", study, modules / "run", split="sentence", overrides=overrides)
    evaluate(folder)
    return folder


def test_pretrained_modules_enter_the_run_as_they_are(run, modules):
    model = run / "models" / "fold-1"
    expected = {f"eeg.{name}": w for name, w in load_file(modules / "eeg" / "weights.safetensors").items()}
    expected |= load_file(modules / "speech" / "weights.safetensors")
    kept = {
        n: w
        for n, w in load_file(model / "weights.safetensors").items()
        if not n.startswith(("flow", "prenet"))
    }
    np.testing.assert_equal(
        kept, {name: w for name, w in expected.items() if not name.startswith("discriminators")}
    )
    assert [path.stem for path in (model / "losses").iterdir()] == ["pt-audio-eeg-fz"]


def test_evaluation_writes_sound_and_names_pretraining_on_test_data(run):
    results = read_json(run / "results.json")
    assert len(list((run / "audio" / "decoded").glob("*.wav"))) == len(results["trials"])
    warnings = " ".join(results["warnings"])
    assert "EEG module was pre-trained on 2 recording(s)" in warnings
    assert f"speech module was pre-trained on {len(results['trials']) // 2} held-out" in warnings


def test_word_spotting_takes_its_keywords_from_training_or_from_the_user(run):
    opened = Run(run)
    sentences = sorted({opened.trials[part.trial].words for part in opened.model_splits[0].fold.train})
    keywords = read_json(run / "results.json")["word_spotting"]["keywords"]
    assert keywords and set(keywords) <= set(" ".join(sentences).split())
    word = sentences[0].split()[-1]
    spotted = json.loads(command("spot-words", run, "--keywords", f"{word.upper()}; zebra,", "--json"))
    assert spotted["keywords"] == [word, "zebra"] and spotted["simulated"]
    assert "no sound evidence" in command("spot-words", run)
    with pytest.raises(UserError, match=r"0 of \d+ training trials"):
        spot_words(run, ["zebra"])


def test_the_ablation_retrains_on_a_region_and_pairs_the_trials(run, tmp_path):
    result = json.loads(command("ablate", run, "--out", tmp_path, "--json"))
    region, part = result["regions"]["temporal+parietal"], Run(tmp_path / "temporal+parietal")
    assert {"T7", "Pz"} <= set(region["channels"]) and not {"Fz", "C3", "Oz"} & set(region["channels"])
    assert list(part.load_frontend(part.model_splits[0]).channels) == region["channels"]
    assert part.split == Run(run).split
    before, after = (read_json(folder / "results.json")["value"] for folder in (run, part.folder))
    assert region["measures"]["spectrogram_r"]["change"] == pytest.approx(after - before)

    written = (part.folder / "results.json").stat().st_mtime_ns
    assert "(simulated)" in command("ablate", run, "--out", tmp_path, "--regions", "Temporal, Parietal")
    assert (part.folder / "results.json").stat().st_mtime_ns == written
    with pytest.raises(UserError, match="Did you mean 'frontal'"):
        ablate(run, tmp_path, ["temporal", "frontl"])
    with pytest.raises(UserError, match="holds other files"):
        ablate(run, run)
    assert not (tmp_path / "temporal").exists()


def test_an_eeg_module_follows_channel_names_and_learns_another_cap(study, fitted, tiny, tmp_path):
    pretrain(
        "eeg", study, tmp_path / "eeg", overrides=[*tiny, "cleaning.channels=T7,Fz,T8", "data.subjects=[1]"]
    )
    setting = f"options.eeg_weights={tmp_path / 'eeg'}"
    (same, _), (turned, folder) = fitted(setting), fitted(setting, channels=("t8", "T7", "Fz"))
    eeg = np.random.default_rng(0).standard_normal((50, 3)).astype(np.float32)
    np.testing.assert_allclose(turned.embed(eeg[:, [2, 0, 1]]), same.embed(eeg), atol=1e-4)
    assert not (folder / "losses" / "eeg-module.json").exists()
    assert (fitted(setting, channels=("T7", "Pz", "T8"))[1] / "losses" / "eeg-module.json").exists()


def test_wrong_modules_are_refused(fitted, modules, tmp_path):
    copy = shutil.copytree(modules / "eeg", tmp_path / "eeg")

    def refused(message, *overrides):
        with pytest.raises(UserError, match=message):
            fitted(f"options.eeg_weights={copy}", *overrides)

    refused("Give it as options.eeg_weights", f"options.speech_weights={copy}")
    refused("options.eeg.width = 16, and this run has 32", "options.eeg.width=32")
    shutil.copy(modules / "speech" / "weights.safetensors", copy)
    refused("do not match")
    (copy / "weights.safetensors").write_bytes(b"cut")
    refused("cannot be read")
    (copy / "weights.safetensors").unlink()
    refused("did not finish")
    write_json(copy / "module.json", {"format_version": 1})
    refused("damaged")
    write_json(copy / "module.json", {"format_version": 2})
    refused("Upgrade")


def test_speech_of_any_form_is_taken_and_a_stopped_job_ends_the_same(tiny, tmp_path, monkeypatch):
    sounds, rng = tmp_path / "my sounds", np.random.default_rng(0)
    (sounds / "more").mkdir(parents=True)
    for name, shape, rate in (("a.WAV", (9000, 2), 44100), ("more/b.flac", 8000, 8000), ("c.wav", 5, 16000)):
        soundfile.write(sounds / name, rng.normal(0, 0.1, shape), rate)
    for other in ("._a.wav", "notes.txt"):
        (sounds / other).write_text("no sound")
    pretrain("speech", sounds, tmp_path / "whole", overrides=tiny)
    assert len(read_json(tmp_path / "whole" / "module.json")["sources"]) == 3

    def stop_after(*arguments, run_stage=self_training.run_stage):
        run_stage(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(self_training, "run_stage", stop_after)
        pretrain("speech", sounds, tmp_path / "stopped", overrides=tiny)
    with pytest.raises(UserError, match="other settings"):
        pretrain("speech", sounds, tmp_path / "stopped", overrides=[*tiny, "seed=1"])
    pretrain("speech", sounds, tmp_path / "stopped", overrides=tiny)
    np.testing.assert_equal(
        *(load_file(tmp_path / name / "weights.safetensors") for name in ("whole", "stopped"))
    )


def test_pretrain_refuses_wrong_input_and_writes_nothing(study, modules, tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "a.wav").write_text("no sound")
    out = tmp_path / "out"
    for message, arguments, options in [
        ("Did you mean 'speech'", ("speach", study, out), {}),
        ("not a folder with WAV", ("speech", tmp_path / "nowhere", out), {}),
        ("a.wav cannot be read", ("speech", tmp_path / "broken", out), {}),
        ("broken", ("eeg", tmp_path / "broken", out), {}),
        ("no module to pre-train", ("eeg", study, out), {"recipe": "ridge-mel"}),
        ("Name a new --out", ("eeg", study, modules / "eeg"), {}),
        ("Name a new --out", ("eeg", study, study), {}),
    ]:
        with pytest.raises(UserError, match=message):
            pretrain(*arguments, **options)
    assert not out.exists()
