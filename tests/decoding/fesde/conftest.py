import numpy as np
import pytest
import torch

from decoding.data.example import Example, Scale
from decoding.data.splits import Part
from decoding.data.trials import Trial
from decoding.decoder import Shape
from decoding.fitting import Fitting
from decoding.models.fesde import Fesde
from decoding.models.fesde.options import FesdeOptions
from decoding.recipe import load_recipe


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def tiny():
    """`--set` values for a network that trains in a second."""
    return [
        "training.epochs=1",
        "cleaning.ica=none",
        "options.eeg={width=16, s4_layers=1, s4_state=4}",
        "options.prenet={width=16, layers=1, feed_forward=16}",
        "options.flow={width=8, couplings=2}",
        "options.speech={latent=4, encoder_width=8, generator_width=16, kernels=[3], dilations=[1]}",
        "options.discriminators={width=16, periods=[2, 3]}",
        "options.eeg_pretraining={excerpts=4, epoch_share=1}",
        "options.speech_pretraining={excerpts=8, epoch_share=2, adversarial_share=0.5}",
    ]


@pytest.fixture(scope="session")
def examples():
    """Four trials of 0.5 to 0.8 s, with 3 channels at 200 Hz."""
    rng = np.random.default_rng(0)
    return [
        Example(
            Trial(f"t{n}", "r", "01", "01", None, None, f"t{n}", ()),
            Part(f"t{n}", f"t{n}"),
            rng.standard_normal((n, 3)).astype(np.float32),
            Scale(np.zeros(3), np.ones(3)),
            0.1 * rng.standard_normal((n, 80)).astype(np.float32),
        )
        for n in (100, 121, 140, 161)
    ]


@pytest.fixture
def fitted(tiny, examples, tmp_path_factory):
    """Fits a tiny decoder, and returns it with its folder."""

    def fit(*overrides, channels=("T7", "Fz", "T8"), data=examples):
        recipe = load_recipe("fesde", overrides=[*tiny, *overrides])
        decoder = Fesde(FesdeOptions(**recipe.options), Shape(200.0, channels, 3, 80, recipe.target))
        folder = tmp_path_factory.mktemp("model")
        decoder.fit(data, data[:1], Fitting(folder, recipe.seed, recipe.training))
        return decoder, folder

    return fit
