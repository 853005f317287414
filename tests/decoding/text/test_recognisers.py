from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from decoding.data.example import Scale
from decoding.fitting import Fitting, TrainingSettings
from decoding.models.ctc_gan_features import Discriminator
from decoding.neural.batches import Batch
from decoding.recipe import load_recipe
from decoding.text.augmentation import AugmentationSettings, augmented
from decoding.text.components import correlated_components
from studyio.errors import UserError

TEXTS = ["go on", "no more tea", "tea"]
SMALL = {"units": 16, "bidirectional": True}
MODELS = [
    ("ctc", {}),
    ("attention", {"embedding": 8, "ctc_weight": 0.5}),
    ("rnnt", {"prediction_units": 8, "joint_units": 16, "pooling": 2, "ctc_weight": 0.5}),
    (
        "ctc_gan_features",
        {
            "second_units": 16,
            "tcn_dilations": [1],
            "gan_sentences": 0,
            "label_weight": 1,
            "ctc_weight": 5,
            "pretraining_ratio": 1,
        },
    ),
]


def fitting(folder, **training):
    return Fitting(
        folder, 0, TrainingSettings(**{"learning_rate": 0.02, "patience": 0, "threads": 1} | training)
    )


def with_noisy_padding(batch):
    eeg = nn.functional.pad(batch.eeg, (0, 0, 0, 7))
    real = torch.arange(eeg.shape[1]) < batch.lengths[:, None]
    return replace(batch, eeg=torch.where(real[..., None], eeg, 50 * torch.randn_like(eeg)))


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_padding_changes_no_loss_and_no_gradient(examples, recogniser, name, options):
    trials = examples(TEXTS)
    decoder = recogniser(name, trials, **SMALL, **options)
    alone = sum(decoder.loss(Batch.of([trial], "cpu")) for trial in trials) / len(trials)
    together = decoder.loss(with_noisy_padding(Batch.of(trials, "cpu")))
    torch.testing.assert_close(together, alone)
    weights = list(decoder.network.encoder.parameters())
    torch.testing.assert_close(*(torch.autograd.grad(loss, weights) for loss in (together, alone)))


def test_padding_changes_no_output_of_the_gan(examples, recogniser):
    trials = examples(TEXTS)
    decoder = recogniser("ctc_gan_features", trials, **SMALL)
    batch, alone = with_noisy_padding(Batch.of(trials, "cpu")), [Batch.of([t], "cpu") for t in trials]
    generator = decoder.network.generator

    def generate(eeg, lengths):
        return generator.name_sentence(generator.encoder(eeg, lengths), lengths)

    for part in (generate, Discriminator(6, 2, decoder.options).summary):
        wanted = torch.cat([part(each.eeg, each.lengths) for each in alone])
        torch.testing.assert_close(part(batch.eeg, batch.lengths), wanted)


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_it_learns_three_scripts_and_reloads(examples, recogniser, tmp_path, name, options):
    texts = ["да нет", "请开门好吗", "tea on"]
    train = examples(texts * 2, hold=2)
    decoder = recogniser(name, train, **SMALL, **options, components=5, language_model={"weight": 0.5})
    decoder.fit(train, [], fitting(tmp_path, epochs=60))
    reloaded = type(decoder)(decoder.options, decoder.shape)
    reloaded.facts = decoder.facts
    reloaded.load_weights(decoder.weights())
    assert [reloaded.predict(trial.eeg) for trial in examples(texts, hold=2, seed=1)] == texts
    assert isinstance(reloaded.predict(train[0].eeg[:1]), str)


def layers(network):
    return [(type(m).__name__, m.hidden_size) for m in network.modules() if hasattr(m, "hidden_size")]


@pytest.mark.parametrize(
    ("name", "recurrent", "epochs", "optimizer"),
    [
        ("ctc", [("GRU", 128)], 800, "adam"),
        ("attention", [("GRU", 512), ("GRUCell", 512)], 150, "adam"),
        ("rnnt", [("LSTM", 128), ("LSTM", 128)], 200, "sgd"),
        ("ctc-gan-features", [("GRU", 128), ("GRU", 64)] * 2, 800, "adam"),
        ("ctc-regression-init", [("GRU", 128), ("GRU", 64)], 800, "adam"),
    ],
)
def test_the_paper_size_has_the_papers_layers_and_takes_a_step(
    examples, recogniser, tmp_path, name, recurrent, epochs, optimizer
):
    recipe, train = load_recipe(name, "paper"), examples(TEXTS, n_features=30)
    assert (recipe.training.epochs, recipe.training.optimizer) == (epochs, optimizer)
    assert (recipe.features.kind, recipe.features.rate, recipe.features.kpca) == ("statistical", 100, 30)
    assert recipe.features.deltas == (recipe.model != "ctc_gan_features")
    decoder = recogniser(recipe.model, train, **recipe.options)
    assert layers(decoder.network) == recurrent
    before = decoder.weights()
    decoder.fit(train, [], Fitting(tmp_path, 0, recipe.training.model_copy(update={"epochs": 1})))
    assert [key for key, array in decoder.weights().items() if (array == before[key]).all()] == [
        "language_model.arpa.zlib"
    ]
    if name == "ctc-gan-features":
        batch, generator = Batch.of(train, "cpu"), decoder.network.generator
        features = generator.encoder(batch.eeg, batch.lengths)
        assert features.shape[-1] == 32 and generator.name_sentence(features, batch.lengths).shape == (3, 2)
        assert round(recipe.options["pretraining_ratio"] * epochs) == 201


def test_ctc_training_leaves_the_generator_as_the_gan_left_it(examples, recogniser, tmp_path):
    train, trained = examples(TEXTS), []
    for epochs in (1, 3):
        decoder = recogniser("ctc_gan_features", train, **SMALL, pretraining_ratio=0.1)
        decoder.fit(train, [], fitting(tmp_path / str(epochs), epochs=epochs))
        trained.append(decoder.network)
    torch.testing.assert_close(*(network.generator.state_dict() for network in trained), atol=0, rtol=0)
    assert not torch.equal(*(network.dense.weight for network in trained))


def test_trials_that_cannot_be_learned_are_refused_with_advice(examples, recogniser, tmp_path):
    with pytest.raises(UserError, match=r"too few frames.*features\.rate"):
        recogniser("ctc", examples(["too good"], hold=1))
    with pytest.raises(UserError, match="at least 2 sentences"):
        recogniser("ctc_gan_features", examples(["tea"]))
    long = examples(["a b " * 100], hold=40)
    with pytest.raises(UserError, match=r"GB.*batch_size"):
        recogniser("rnnt", long).fit(long, [], fitting(tmp_path))
    with pytest.raises(UserError, match="one sentence at a time"):
        recogniser("ctc", long).predict(long[0].eeg.repeat(2, axis=0))


def test_correlated_components_find_the_repeated_signal_under_louder_noise(examples):
    rng, clean = np.random.default_rng(0), examples(TEXTS * 20, n_features=2)
    mixing = rng.standard_normal((12, 12))
    noisy = [
        replace(
            trial,
            unscaled_eeg=np.hstack([trial.eeg, 5 * rng.standard_normal((len(trial), 10))]) @ mixing,
            scale=Scale(np.zeros(12), np.ones(12)),
        )
        for trial in clean
    ]
    found = np.vstack([trial.eeg for trial in noisy]) @ correlated_components(noisy, 2)
    signal = np.vstack([trial.eeg for trial in clean])
    unexplained = np.linalg.lstsq(found, signal)[1].sum() / (signal**2).sum()
    assert unexplained < 0.1 and (found**2).mean(axis=0) == pytest.approx(1, abs=0.01)
    assert correlated_components(noisy[:3], 2) is None


def test_augmentation_keeps_frames_in_order_and_is_off_by_default():
    frames = torch.arange(1.0, 101)[:, None]
    assert torch.equal(augmented(frames, AugmentationSettings()), frames)
    torch.manual_seed(0)
    changed = [augmented(frames, AugmentationSettings(stretch=0.2, time_mask=0.3)).ravel() for _ in range(20)]
    assert all(80 <= len(each) <= 120 and (each[each > 0].diff() >= 0).all() for each in changed)
    assert (
        len({len(each) for each in changed}) > 5
        and 0.1 < max((e == 0).float().mean() for e in changed) < 0.31
    )
    assert frames.min() == 1, "the trial itself was changed"
