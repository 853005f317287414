import logging
import re

import pytest
import torch
from torch import nn

from decoding.cost import cost_in_words
from decoding.fitting import StageCost, TrainingSettings
from decoding.neural.cost import stage_cost
from decoding.run import Run
from decoding.training import train
from paradigms.simulate import simulate_study

TINY = ["prompts.count=3", "order.practice_trials=0", "order.break_s=0", "eeg.sfreq=250"]


@pytest.mark.parametrize(("free_bytes", "largest_batch"), [(10**9, 20), (10**6, 4)])
def test_a_stages_cost_is_that_of_its_batches_and_epochs(monkeypatch, free_bytes, largest_batch):
    network, clock, sizes = nn.Linear(100, 10, bias=False), [0.0], []
    monkeypatch.setattr("decoding.neural.cost.time.perf_counter", lambda: clock[0])

    def losses(items):
        clock[0] += 2 + 0.5 * len(items)
        sizes.append(len(items))
        yield "loss", network(torch.cat(items)).sum()

    items = [torch.ones(50, 100)] * 39 + [torch.ones(100, 100)]
    settings = TrainingSettings(epochs=7, batch_size=20)
    cost = stage_cost(network, {"loss": network.parameters()}, losses, items, settings, free_bytes)
    assert max(sizes) == largest_batch
    assert cost.duration_s == pytest.approx(7 * 2 * (2 + 0.5 * 20))
    # Six copies of the weights, and a quarter more than the inputs of a batch of the longest.
    assert cost.n_bytes == pytest.approx(6 * 4 * 1000 + 1.25 * 20 * 100 * 100 * 4)
    assert network.weight.grad is None


def test_a_run_that_may_not_fit_is_told_the_fix():
    assert re.search("about 6 days.*batch_size", cost_in_words(StageCost(3 * 86400, 1e15), 2, "cpu"))
    assert "batch_size" not in cost_in_words(StageCost(1, 1), 2, "cpu")


def test_the_paper_size_tells_its_cost_first_and_trains_as_without(tmp_path, caplog):
    simulate_study("listen-speak", tmp_path / "study", subjects=1, overrides=TINY)
    weights = []
    for size in ("paper", "scaled"):
        caplog.clear()
        same = ["options.filters=[4]", "options.dropout=0.1", "training.epochs=2", "training.batch_size=2"]
        same += ["training.learning_rate=0.01", "training.decay=1", "training.threads=1"]
        with caplog.at_level(logging.INFO, "eegspeech"):
            run = Run(train("vlaai", tmp_path / "study", tmp_path / size, size=size, overrides=same))
        assert bool(re.search(r"about \d+\.\d GB of memory.*about \d+ ", caplog.text)) == (size == "paper")
        weights.append((run.model_folder(run.model_splits[0]) / "weights.safetensors").read_bytes())
    assert weights[0] == weights[1]
