from dataclasses import replace

import numpy as np
import pytest
import torch

from decoding.models import fesde
from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.excerpts import Excerpts, windows
from decoding.models.fesde.network import Network
from decoding.models.fesde.options import FesdeOptions
from decoding.neural.checkpoint import snapshot
from decoding.recipe import load_recipe
from studyio.errors import UserError
from studyio.files import read_json

SPEECH_STAGES = {"speech-module", "speech-module-adversarial"}


def test_no_speech_gradient_reaches_the_eeg_module(tiny):
    options = FesdeOptions(**load_recipe("fesde", overrides=[*tiny, "options.configuration=vanilla"]).options)
    network, eeg = Network(options, 3, 200.0), torch.randn(1, 3, 80)
    steps = network.losses(
        eeg, torch.tensor([80]), [torch.randn(6400)], Discriminators(options.discriminators)
    )
    losses = dict(steps)

    def reached_by(loss):
        network.zero_grad()
        loss.backward()
        return {name.split(".")[0] for name, p in network.named_parameters() if p.grad is not None}

    assert reached_by(losses["speech"]) == {"prenet", "flow", "enc_q", "dec"}
    assert reached_by(losses["eeg"]) == {"eeg"}
    total = 45 * losses["mel"] + losses["kl"] + losses["adversarial"] + 2 * losses["feature_matching"]
    torch.testing.assert_close(losses["speech"], total)


@pytest.mark.parametrize(
    ("configuration", "pretrained", "frozen"),
    [
        ("vanilla", set(), set()),
        ("pt-audio", SPEECH_STAGES, set()),
        ("pt-audio-fz", SPEECH_STAGES, {"enc_q", "dec"}),
        ("pt-audio-eeg", {*SPEECH_STAGES, "eeg-module"}, {"eeg"}),
        ("pt-audio-eeg-fz", {*SPEECH_STAGES, "eeg-module"}, {"eeg", "enc_q", "dec"}),
    ],
)
def test_frozen_modules_stay_unchanged_and_the_others_learn(
    fitted, monkeypatch, configuration, pretrained, frozen
):
    before, joint_stage = {}, fesde.Fesde._joint_stage

    def watched(self, *arguments):
        before.update(snapshot(self.network))
        return joint_stage(self, *arguments)

    monkeypatch.setattr(fesde.Fesde, "_joint_stage", watched)
    decoder, folder = fitted(f"options.configuration={configuration}")
    changed = {
        name.split(".")[0] for name, t in snapshot(decoder.network).items() if not t.equal(before[name])
    }
    assert changed == {"eeg", "prenet", "flow", "enc_q", "dec"} - frozen
    assert {path.stem for path in (folder / "losses").iterdir()} == {*pretrained, configuration}
    losses = read_json(folder / "losses" / f"{configuration}.json")["losses"][0]
    assert ("discriminators" in losses) == ("dec" not in frozen)


def test_the_cache_changes_no_result_and_knows_other_speech(fitted, examples):
    (first, folder), (second, cached) = fitted("seed=7"), fitted("seed=7")
    _, other = fitted("seed=7", data=examples[1:])
    trained = [
        (each / "checkpoints" / "speech-module.safetensors").exists() for each in (folder, cached, other)
    ]
    assert trained == [True, False, True]
    np.testing.assert_equal(first.weights(), second.weights())


def test_each_module_learns_by_itself(fitted, examples):
    def hum(example):
        times = np.arange(example.speech.size).reshape(example.speech.shape) / 16000
        waves = np.sin(2 * np.pi * times[:, :1] * [3, 5, 8]).astype(np.float32)
        return replace(example, unscaled_eeg=waves, target=np.sin(2 * np.pi * 250 * times).astype(np.float32))

    longer = ["options.eeg_pretraining.epoch_share=30", "options.speech_pretraining.epoch_share=20"]
    _, folder = fitted(
        *longer, "options.speech_pretraining.adversarial_share=0", data=list(map(hum, examples))
    )
    for stage, loss, share in (("eeg-module", "eeg", 0.3), ("speech-module", "mel", 0.8)):
        history = read_json(folder / "losses" / f"{stage}.json")["losses"]
        assert history[-1][loss] < share * history[0][loss]


def test_any_length_of_eeg_gives_as_much_sound_and_always_the_same(fitted):
    decoder, _ = fitted("options.noise_scale=0.667", "options.speech.audio_rate=22050")
    for n_samples in (1, 2, 39, 803, 1700):
        eeg = np.random.default_rng(0).standard_normal((n_samples, 3)).astype(np.float32)
        sound = decoder.predict(eeg)
        assert sound.shape == (n_samples, 80) and np.isfinite(sound).all()
        np.testing.assert_array_equal(sound, decoder.predict(eeg))


def test_sound_comes_back_at_the_level_of_training(fitted, examples):
    quiet = [replace(example, target=example.speech / 64) for example in examples[:1]]
    loud_sound, quiet_sound = (
        fitted(data=data)[0].predict(examples[0].eeg) for data in (examples[:1], quiet)
    )
    np.testing.assert_allclose(64 * quiet_sound, loud_sound, atol=1e-4)
    with pytest.raises(UserError, match="digital silence"):
        fitted(data=[replace(example, target=0 * example.speech) for example in examples])


def test_windows_and_excerpts_reach_all_of_the_data(examples):
    parts = windows(examples, 60)
    assert max(map(len, parts)) <= 60
    for side in ("eeg", "speech"):
        np.testing.assert_array_equal(
            *(np.concatenate([getattr(e, side) for e in each]) for each in (parts, examples))
        )
    excerpts = Excerpts([np.arange(3), np.arange(3, 40)], 5)
    drawn = [excerpts.draw().tolist() for _ in range(300)]
    assert {step for each in drawn for step in each} == set(range(40))
    assert all(each == [0, 1, 2] or (len(each) == 5 and each[0] >= 3) for each in drawn)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["options.configuration=pt-eeg"], "pt-audio-eeg-fz"),
        (["options.configuration=vanilla", "options.speech_weights=x"], "would not use speech_weights"),
        (["options.speech.upsampling=[5, 8]"], "must be even"),
        (["options.speech.n_fft=128", "options.speech.n_mels=10"], "at least the hop"),
        (["options.speech.n_mels=500"], "mel bands would be empty"),
        (["options.segment_frames=1"], "segment_frames"),
        (["options.prenet.heads=3"], "multiple of heads"),
        (["target.kind=mel"], "into a waveform"),
        (["options.eeg_weights=nowhere"], "nowhere does not exist"),
    ],
)
def test_wrong_settings_get_one_clear_error(fitted, overrides, message):
    with pytest.raises(UserError, match=message):
        fitted(*overrides)
