"""The synthesis networks: their published sizes, padding, and that each can fit a small training set."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import load_file
from scipy import ndimage, stats

from decoding.data.example import Example, Scale
from decoding.decoder import Shape
from decoding.fitting import Fitting
from decoding.models.lookup import find_model
from decoding.models.vlaai import pearson_loss
from decoding.models.wgan_mfcc import gradient_penalty
from decoding.neural.batches import Batch, frame_mask
from decoding.recipe import load_recipe, model_options
from decoding.speech.targets import ACOUSTIC_COLUMNS
from decoding.synthesis.adversarial import Discriminator
from decoding.synthesis.components import canonical_components
from decoding.synthesis.regression import random_window
from evaluation.metrics.correlation import mean_pearson, overall_pearson
from studyio.errors import UserError

N_OUTPUTS = {
    "lstm-mfcc": 13,
    "gan-mfcc": 13,
    "wgan-mfcc": 13,
    "gru-acoustic": 571,
    "vlaai": 1,
    "vlaai-mel": 80,
}
N_FEATURES = 6


def made(name, *overrides, size="small", n_features=N_FEATURES, n_outputs=None):
    recipe = load_recipe(name, size, overrides)
    model = find_model(recipe.model)
    shape = Shape(50.0, (), n_features, n_outputs or N_OUTPUTS.get(name, 8), recipe.target)
    return model(model_options(model, recipe, name), shape), recipe


def examples(n_outputs, lengths, delay=0, seed=0):
    """Speech far from zero mean and unit SD, and EEG that follows a mixture of it after `delay` frames."""
    mixing, rng = (
        np.random.default_rng(0).standard_normal((N_FEATURES, n_outputs)),
        np.random.default_rng(seed),
    )
    found = []
    for length in lengths:
        sources = 2 * ndimage.gaussian_filter1d(rng.standard_normal((length + delay, N_FEATURES)), 1, axis=0)
        speech = (40 + 5 * sources[delay:] @ mixing).astype(np.float32)
        found.append(Example(None, None, sources[:length], Scale(np.zeros(1), np.ones(1)), speech))
    return found


def fitted(folder, name, train, *overrides):
    decoder, recipe = made(name, "options.input_noise=0", *overrides, n_outputs=train[0].speech.shape[1])
    decoder.fit(train, [], Fitting(folder, 0, recipe.training))
    return decoder


def mean_r(decoder, some):
    return np.mean([mean_pearson(example.speech, decoder.predict(example.eeg)) for example in some])


def count(network):
    return sum(parameter.numel() for parameter in network.parameters())


def test_vlaai_has_the_published_number_of_parameters():
    assert count(made("vlaai", size="paper", n_features=64)[0].build()) == 1_740_289
    assert count(made("vlaai-mel", size="paper", n_features=64)[0].build()) == 1_740_289 + 79 * 65


def test_krishnas_models_have_the_published_layers():
    for name in ("lstm-mfcc", "gan-mfcc", "wgan-mfcc"):
        decoder, recipe = made(name, size="paper", n_features=30)
        assert count(decoder.build()) == 4 * 128 * (30 + 128 + 2) + 4 * 128 * (128 + 128 + 2) + 129 * 13
        assert recipe.features.kpca == 30 and not recipe.options.get("reconstruction")
    grus = made("gru-acoustic", size="paper", n_features=30)[0].build()
    assert list(grus) == list(ACOUSTIC_COLUMNS)
    assert count(grus) == 16 * 3 * 128 * (30 + 128 + 2) + 129 * 571
    tcn, recipe = made("tcn-waveform", size="paper", n_features=31, n_outputs=15)
    assert (tcn.build().repeats, recipe.cleaning.sfreq, recipe.target.audio_rate) == ((5, 3), 1000, 15000)


@pytest.mark.parametrize("name", ["lstm-mfcc", "gru-acoustic", "tcn-waveform", "vlaai", "vlaai-mel"])
def test_padding_changes_no_frame(name):
    decoder, _ = made(name)
    decoder.network = decoder.build().eval()
    pair = examples(decoder.shape.n_outputs, [17, 40])
    both, alone = Batch.of(pair, "cpu"), Batch.of(pair[:1], "cpu")
    padded = decoder.frames(both.eeg, both.mask)[0, :17]
    torch.testing.assert_close(padded, decoder.frames(alone.eeg, alone.mask)[0], atol=1e-4, rtol=1e-4)


def test_the_discriminator_reads_each_trials_own_last_frame():
    discriminator, eeg, speech = Discriminator(3, 2, 4), torch.randn(2, 9, 3), torch.randn(2, 9, 2)
    alone = discriminator(eeg[:1, :5], torch.tensor([5]), speech[:1, :5])
    torch.testing.assert_close(discriminator(eeg, torch.tensor([5, 9]), speech)[:1], alone)


def test_the_pearson_loss_is_scipys_r():
    output, wanted, lengths = torch.randn(2, 30, 3), torch.randn(2, 30, 3) + 4, [30, 12]
    r = [stats.pearsonr(a[:n], b[:n]).statistic for a, b, n in zip(output, wanted, lengths, strict=True)]
    loss = pearson_loss(output, wanted, frame_mask(torch.tensor(lengths), 30))
    assert loss.item() == pytest.approx(-np.mean(r), abs=1e-5)


def test_the_adversarial_losses_are_the_papers():
    def judge(speech):
        return 3 * speech[:, 0, 0]

    real, fake = torch.ones(4, 2, 2), torch.full((4, 2, 2), -0.5)
    p_real, p_fake = judge(real).sigmoid()[0], judge(fake).sigmoid()[0]
    gan, wgan = made("gan-mfcc")[0], made("wgan-mfcc")[0]
    torch.testing.assert_close(gan.discriminator_loss(judge, real, fake), -p_real.log() - (1 - p_fake).log())
    torch.testing.assert_close(gan.generator_loss(judge(fake)), -p_fake.log())
    assert gradient_penalty(judge, real, fake).item() == pytest.approx((3 - 1) ** 2)
    assert wgan.discriminator_loss(judge, real, fake).item() == pytest.approx(10 * 4 - 4.5)


@given(st.integers(1, 12), st.integers(2, 8))
def test_windows_fall_anywhere_and_keep_eeg_and_speech_together(length, n_frames):
    torch.manual_seed(0)
    numbers = np.arange(length, dtype=np.float32)[:, None]
    example = Example(None, None, numbers, Scale(np.zeros(1), np.ones(1)), numbers)
    cut = [random_window(example, n_frames) for _ in range(100)]
    assert {len(window) for window in cut} == {min(length, n_frames)}
    assert {window.speech[0, 0] for window in cut} == set(range(max(length - n_frames, 0) + 1))
    assert all((window.eeg == window.speech).all() for window in cut)


def test_components_find_the_one_faint_direction_that_follows_the_speech():
    rng = np.random.default_rng(0)
    speech, eeg = rng.standard_normal((4000, 2)), rng.standard_normal((4000, 10))
    eeg[:, 0] = np.roll(speech[:, 1], 5)
    eeg = eeg @ rng.standard_normal((10, 10))
    component = (eeg @ canonical_components([(eeg, speech)], 50, 1))[:, 0]
    assert abs(stats.pearsonr(component[5:], speech[:-5, 1]).statistic) > 0.95
    assert component.std() == pytest.approx(1, abs=0.1)


def test_a_forward_network_needs_lookahead_for_a_late_response(tmp_path):
    train, test = examples(13, [40] * 16, delay=5), examples(13, [40] * 4, delay=5, seed=1)
    quick = ("training.epochs=40", "options.hidden=32", "options.dropout=0", "training.learning_rate=0.02")
    late = fitted(tmp_path / "late", "lstm-mfcc", train, "options.lookahead_s=0.1", *quick)
    prompt = fitted(tmp_path / "prompt", "lstm-mfcc", train, "options.lookahead_s=0", *quick)
    assert mean_r(late, test) > 0.7 > 0.3 > mean_r(prompt, test)


def test_vlaai_gives_the_targets_own_units(tmp_path):
    train = examples(3, [60] * 8)
    decoder = fitted(tmp_path, "vlaai-mel", train, "training.epochs=40", "options.blocks=1")
    output = np.concatenate([decoder.predict(example.eeg) for example in train])
    speech = np.concatenate([example.speech for example in train])
    np.testing.assert_allclose([output.mean(0), output.std(0)], [speech.mean(0), speech.std(0)], rtol=1e-3)
    assert mean_r(decoder, train) > 0.7


def test_each_acoustic_feature_is_learnt_by_its_own_gru(tmp_path):
    train = examples(571, [8] * 16)
    quick = (
        "training.epochs=12",
        "training.learning_rate=0.05",
        "options.lookahead_s=0",
        "options.dropout=0",
    )
    decoder = fitted(tmp_path, "gru-acoustic", train, *quick)
    output = decoder.predict(train[0].eeg)
    assert all(
        mean_pearson(train[0].speech[:, own], output[:, own]) > 0.5 for own in ACOUSTIC_COLUMNS.values()
    )
    assert {path.stem for path in (tmp_path / "losses").iterdir()} == set(ACOUSTIC_COLUMNS)


@pytest.mark.parametrize(("name", "critic_steps"), [("gan-mfcc", 1), ("wgan-mfcc", 2)])
def test_a_gan_fits_a_small_training_set_with_no_reconstruction_loss(tmp_path, name, critic_steps):
    train = examples(2, [2] * 32)
    narrow = ("options.hidden=16", "options.layers=1", "options.discriminator_hidden=16", "options.dropout=0")
    steps = (
        "training.epochs=250",
        "training.batch_size=32",
        "training.learning_rate=0.01",
        "training.decay=0.995",
    )
    decoder = fitted(
        tmp_path,
        name,
        train,
        "options.reconstruction=0",
        f"options.discriminator_steps={critic_steps}",
        "options.lookahead_s=0",
        *narrow,
        *steps,
    )
    outputs = np.concatenate([decoder.predict(example.eeg) for example in train])
    assert mean_pearson(np.concatenate([example.speech for example in train]), outputs) > 0.7


def test_the_tcn_fits_a_small_set_of_waveforms(tmp_path):
    tone = 0.1 * np.sin(np.arange(30 * 8) * 0.3, dtype=np.float32).reshape(30, 8)
    train = [
        replace(example, target=sign * tone)
        for example, sign in zip(examples(1, [30, 30]), (1, -1), strict=True)
    ]
    options = (
        "options.loss=waveform",
        "options.upsample=4",
        "options.dilations=[1,2,4]",
        "options.dropout=0",
        "options.lookahead_s=0",
    )
    decoder = fitted(
        tmp_path, "tcn-waveform", train, "training.epochs=150", "training.learning_rate=0.01", *options
    )
    assert all(overall_pearson(example.speech, decoder.predict(example.eeg)) > 0.8 for example in train)


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(UserError, match=r"target\.kind=acoustic"):
        made("gru-acoustic", "target.kind=mel")
    with pytest.raises(UserError, match="does not divide"):
        made("tcn-waveform", "options.upsample=7")[0].build()


def test_a_spectrogram_loss_learns_the_level_of_sound_whose_phase_the_eeg_lacks(tmp_path):
    rng = np.random.default_rng(0)

    def bursts(example):
        is_loud = np.repeat(rng.random(len(example) // 20) < 0.5, 20)[:, None]
        eeg = np.hstack([is_loud, rng.normal(size=(len(example), example.eeg.shape[1] - 1))])
        sound = 0.1 * is_loud * rng.normal(size=(len(example), 8))
        return replace(example, unscaled_eeg=eeg.astype(np.float32), target=sound.astype(np.float32))

    *train, test = map(bursts, examples(1, [200] * 17))
    is_loud = test.speech.any(axis=1)
    quick = ("options.upsample=8", "options.dilations=[1,2]", "options.lookahead_s=0", "training.epochs=25")
    levels = {}
    for loss in ("waveform", "spectrogram"):
        output = fitted(tmp_path / loss, "tcn-waveform", train, f"options.loss={loss}", *quick).predict(
            test.eeg
        )
        levels[loss] = output[is_loud].std(), output[~is_loud].std()
    assert levels["spectrogram"][0] > 3 * max(levels["spectrogram"][1], levels["waveform"][0])


def test_weight_clipping_bounds_the_critic(tmp_path):
    clipped = ("options.weight_clip=0.02", "options.gradient_penalty=0", "training.epochs=2")
    fitted(tmp_path, "wgan-mfcc", examples(2, [6] * 4), *clipped)
    stored = load_file(tmp_path / "checkpoints" / "gan.safetensors")
    largest = {
        player: max(abs(w).max() for name, w in stored.items() if f"{player}." in name and "weight" in name)
        for player in ("discriminator", "generator")
    }
    assert largest["discriminator"] == pytest.approx(0.02) and largest["generator"] > 0.05
