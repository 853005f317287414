"""Two real processes under torchrun, against one. Torchrun starts this very file as its script."""

import os
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from decoding.data.example import Example, Scale
from decoding.data.splits import Part
from decoding.data.trials import Trial
from decoding.decoder import Shape
from decoding.fitting import Fitting
from decoding.models.lookup import find_model
from decoding.neural import loop, processes, shares
from decoding.recipe import load_recipe, model_options
from studyio.files import read_json

TORCHRUN = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
# Without Adam or clipping, a gradient of the wrong size shows in the weights.
PLAIN_STEPS = [
    "training={epochs=2, batch_size=5, optimizer='sgd', learning_rate=0.01, clip_norm=0, threads=1}"
]
OF_THE_COMMAND = [*PLAIN_STEPS, "split.folds=2", "options={filters=[8], dropout=0.2, window_s=1}"]
TEXT = ["options={units=8, components=0}"]
DEEP = [*TEXT, "options={second_units=4, tcn_filters=4, pretraining_ratio=1, pretraining_batch_size=5}"]
FRAMES = ["options={hidden=8, components=0}"]
FESDE = [
    "training={learning_rate=1e-4, epochs=1}",
    "options={window_s=1, jitter_s=0.1, segment_frames=4}",
    "options.eeg={width=8, s4_layers=1, s4_state=4, dropout=0.3}",
    "options.prenet={width=8, layers=1, feed_forward=8}",
    "options.flow={width=8, couplings=2}",
    "options.speech={latent=4, encoder_width=8, generator_width=16, kernels=[3], dilations=[1]}",
    "options.discriminators={width=16, periods=[2]}",
    "options.eeg_pretraining={excerpts=5, epoch_share=1}",
    "options.speech_pretraining={excerpts=3, epoch_share=2, adversarial_share=0.5, learning_rate=1e-4}",
]
# The recipe, its settings, and the frame rate and outputs of its data. Dropout and augmentation stay on.
CASES = {
    "ctc": ("ctc", TEXT, 32, 0),
    "attention": ("attention", TEXT, 32, 0),
    "rnnt": ("rnnt", TEXT, 32, 0),
    "ctc-gan-features": ("ctc-gan-features", DEEP, 32, 0),
    "ctc-regression-init": ("ctc-regression-init", DEEP, 32, 13),
    "lstm-mfcc": ("lstm-mfcc", FRAMES, 50, 13),
    "shares of one row, and a batch of one": ("lstm-mfcc", [*FRAMES, "training.batch_size=2"], 50, 13),
    "gan-mfcc": ("gan-mfcc", FRAMES, 50, 13),
    "wgan-mfcc": ("wgan-mfcc", [*FRAMES, "options.discriminator_steps=2"], 50, 13),
    "gru-acoustic": ("gru-acoustic", [*FRAMES, "training.epochs=1"], 31.25, 571),
    "tcn-waveform": ("tcn-waveform", ["options={filters=[4, 4], dilations=[1, 2]}"], 50, 16),
    "vlaai": ("vlaai", ["options={components=0, filters=[4], window_s=1, dropout=0.2}"], 64, 1),
    "contrastive": ("contrastive", ["options={hidden=4, components=2}", "training.batch_size=3"], 64, 3),
    "match-mismatch-dilated": (
        "match-mismatch-dilated",
        ["options.filters=4", "training.batch_size=3"],
        64,
        1,
    ),
    "fesde": ("fesde", FESDE, 200, 80),
    "fesde from scratch": ("fesde", [*FESDE, "options.configuration=vanilla"], 200, 80),
}


def examples(n_outputs):
    """Nine of unlike lengths and texts: batches of 5 and 4, so the shares are uneven."""
    rng, texts = np.random.default_rng(0), ["a cat", "the big dog ran", "no"]
    return [
        Example(
            Trial(f"t{n}", "r", "01", "01", None, texts[n % 3], f"t{n}", ()),
            Part(f"t{n}", f"t{n}"),
            rng.standard_normal((40 + 7 * n, 3)).astype(np.float32),
            Scale(np.zeros(3), np.ones(3)),
            0.03 * (n + 1) * rng.standard_normal((40 + 7 * n, n_outputs)).astype(np.float32),
        )
        for n in range(9)
    ]


def fit(case, folder):
    name, overrides, rate, n_outputs = CASES[case]
    recipe = load_recipe(name, overrides=[*PLAIN_STEPS, *overrides])
    model, data = find_model(recipe.model), examples(n_outputs)
    decoder = model(
        model_options(model, recipe, name), Shape(rate, ("a", "b", "c"), 3, n_outputs, recipe.target)
    )
    decoder.fit(data, data[:3], Fitting(folder, 0, recipe.training))
    return decoder.weights()


def fit_as_one_of_two(case, folder):
    """Each process keeps its weights, and its share of each step."""
    weights, add_up = [], shares.add_up_gradients
    shares.add_up_gradients = lambda parameters: (weights.append(shares._share.weight), add_up(parameters))
    arrays = fit(case, folder / f"rank-{processes.rank()}") | {"shares": np.array(weights)}
    shares.add_up_gradients = add_up
    folder.mkdir(exist_ok=True)
    save_file(arrays, folder / f"rank-{processes.rank()}.safetensors")


@pytest.fixture(scope="module")
def two_processes(tmp_path_factory):
    """One start of torchrun, which is slow: the `train` command on a run that was stopped, and then all cases."""
    from decoding.training import train
    from paradigms.simulate import simulate_study

    folder = tmp_path_factory.mktemp("torchrun")
    study, short = folder / "study", ["prompts.count=3", "order.practice_trials=0", "eeg.sfreq=250"]
    simulate_study("listen-speak", study, subjects=1, signal=10, overrides=short)
    train("vlaai", study, folder / "unbroken", overrides=OF_THE_COMMAND)

    def save_and_stop(*arguments, save=loop.save_checkpoint):
        save(*arguments)
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "CHECKPOINT_EVERY_S", -1)
        patch.setattr(loop, "save_checkpoint", save_and_stop)
        train("vlaai", study, folder / "run", overrides=OF_THE_COMMAND)
    command = [*TORCHRUN, __file__, "train", "vlaai", "--study", study, "--out", folder / "run"]
    command += [word for setting in OF_THE_COMMAND for word in ("--set", setting)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    (folder / "said").write_text(done.stdout + done.stderr)
    return folder


@pytest.mark.parametrize("case", CASES)
def test_two_processes_end_with_the_weights_and_losses_of_one(case, two_processes, tmp_path):
    alone, folder = fit(case, tmp_path), two_processes / case
    first, second = (load_file(folder / f"rank-{rank}.safetensors") for rank in (0, 1))
    np.testing.assert_allclose(first["shares"] + second["shares"], 1)
    assert (first["shares"] < 0.5).any() or "one row" in case, "no batch was shared out unevenly"
    for name, wanted in alone.items():
        assert np.array_equal(first[name], second[name]), name
        np.testing.assert_allclose(first[name], wanted, rtol=1e-5, atol=2e-6, err_msg=name)
    for curves in (tmp_path / "losses").iterdir():
        found = read_json(folder / "rank-0" / "losses" / curves.name)["losses"]
        assert found == [pytest.approx(epoch, rel=1e-4) for epoch in read_json(curves)["losses"]]
    assert not (folder / "rank-1").exists(), "the second process wrote"


def test_the_command_goes_on_under_torchrun_from_where_one_process_stopped(two_processes):
    said, runs = (two_processes / "said").read_text(), [two_processes / name for name in ("unbroken", "run")]
    assert said.count("Trained.") == said.count("Going on from") == 1
    assert len({tuple(sorted(path.relative_to(run) for path in run.rglob("*"))) for run in runs}) == 1
    for fold in ("fold-1", "fold-2"):
        one, two = (load_file(run / "models" / fold / "weights.safetensors") for run in runs)
        assert 0 < max(np.abs(one[name] - two[name]).max() for name in one) < 1e-5


def test_a_model_without_batches_is_fitted_by_the_first_process_alone(two_processes):
    assert [path.name for path in two_processes.glob("alone-*")] == ["alone-0"]
    assert "the first process fits it alone" in (two_processes / "said").read_text()


def note_rank(folder):
    (folder / f"alone-{os.environ['RANK']}").touch()


if __name__ == "__main__":
    try:
        runpy.run_module("eegspeech", run_name="__main__")
    except SystemExit as end:
        if end.code or processes.rank():
            raise
    root = Path(sys.argv[sys.argv.index("--out") + 1]).parent
    for job in [partial(note_rank, root), *(partial(fit_as_one_of_two, case, root / case) for case in CASES)]:
        with processes.offering(job):
            job()
