import numpy as np
import pytest
import torch

from decoding.data.example import Example, Scale
from decoding.data.splits import Part
from decoding.data.trials import Trial
from decoding.decoder import Shape
from decoding.models.lookup import find_model
from decoding.speech.targets import TargetSettings


@pytest.fixture(scope="session")
def examples():
    """Trials whose EEG spells their text: each character has a pattern, held for `hold` frames."""

    def make(texts, *, n_features=6, hold=3, seed=0):
        rng, made = np.random.default_rng(seed), []
        for number, text in enumerate(texts):
            patterns = [np.random.default_rng(ord(c)).standard_normal(n_features) for c in text]
            eeg = np.repeat(patterns, hold, axis=0)
            eeg = (eeg + 0.1 * rng.standard_normal(eeg.shape)).astype(np.float32)
            trial = Trial(f"trial-{number}", "recording", "01", "01", 1, text, "", ())
            scale = Scale(np.zeros(n_features), np.ones(n_features))
            made.append(Example(trial, Part(trial.id, trial.id), eeg, scale, eeg[:, :2].copy()))
        return made

    return make


@pytest.fixture(scope="session")
def recogniser():
    """A model with random weights, whose alphabet is that of `train`."""

    def make(name, train, *, seed=0, **options):
        model = find_model(name)
        shape = Shape(32.0, (), train[0].eeg.shape[1], 2, TargetSettings(kind="mfcc13"))
        decoder = model(model.Options(**options), shape)
        torch.manual_seed(seed)
        decoder.study(train)
        decoder.network = decoder.build().eval()
        return decoder

    return make
