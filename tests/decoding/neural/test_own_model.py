"""The example of docs/own-models.md, through the real command, and killed on the way."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from studyio.errors import UserError

PAGE = Path(__file__).parents[3] / "docs" / "own-models.md"
# The same model, which checkpoints each epoch and waits to be killed in the middle of one.
PAUSING = """
import os, pathlib, time
from decoding.neural import loop

steps, plain_loss = [], Convolution.loss

def pausing_loss(self, batch):
    steps.append(None)
    if "PAUSED_FILE" in os.environ:
        loop.CHECKPOINT_EVERY_S = -1
        if len(steps) == 15:
            pathlib.Path(os.environ["PAUSED_FILE"]).touch()
            time.sleep(600)
    batch = type(batch)(batch.examples, nn.functional.dropout(batch.eeg, 0.1, self.network.training), batch.lengths)
    return plain_loss(self, batch)

Convolution.loss = pausing_loss
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own") / "study"
    simulate_study(
        "listen-speak", folder, subjects=1, signal=10, overrides=["eeg.sfreq=250", "order.break_s=0"]
    )
    return folder


def documented_recipe(folder, more_code=""):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL))
    (folder / "convolution.py").write_text(blocks["python"] + more_code)
    (folder / "convolution.toml").write_text(blocks["toml"] + "threads = 1\n")
    return folder / "convolution.toml"


def test_the_documented_model_learns_and_its_run_outlives_its_file(study, tmp_path):
    run = train(documented_recipe(tmp_path), study, tmp_path / "run", overrides=["options.reach_s=0.3"])
    (tmp_path / "convolution.py").unlink()
    results = evaluate(run)
    assert results["value"] > 0.2 + results["controls"]["noise_eeg"]


def test_a_killed_run_resumes_to_the_weights_of_an_unbroken_one(study, tmp_path):
    recipe, paused = documented_recipe(tmp_path, PAUSING), tmp_path / "paused"
    unbroken, killed = train(recipe, study, tmp_path / "unbroken"), tmp_path / "killed"
    command = [sys.executable, "-m", "eegspeech", "train", recipe, "--study", study, "--out", killed]
    with subprocess.Popen(command, env=os.environ | {"PAUSED_FILE": str(paused)}) as process:
        deadline = time.monotonic() + 300
        while not paused.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        process.kill()
    assert paused.exists() and list(killed.rglob("checkpoints/decoder.safetensors"))
    with pytest.raises(UserError, match="did not finish"):
        evaluate(killed)

    train(recipe, study, killed)
    for name in ("weights.safetensors", "losses/decoder.json"):
        first, second = ((run / "models" / "fold-1" / name).read_bytes() for run in (unbroken, killed))
        assert first == second
    assert not list(killed.rglob("checkpoints"))
