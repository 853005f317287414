import pytest
import torch
from torch import nn

from decoding.fitting import Fitting, TrainingSettings
from decoding.neural import loop
from decoding.neural.loop import Stage, check_device, run_stage
from studyio.errors import UserError
from studyio.files import read_json

ITEMS = [torch.linspace(-1, 1, length)[:, None] for length in range(3, 10)]


def train(folder, *, stop_at=None, seed=0, spoil=None, validation_losses=None, **training):
    """Two stages, the second of a network that is built after the first has run."""
    fitting = Fitting(
        folder, seed, TrainingSettings(**{"epochs": 4, "batch_size": 3, "decay": 0.9} | training)
    )
    torch.manual_seed(0)
    networks, seen, n_steps = [], [], 0
    for name in ("first", "second"):
        network = nn.Sequential(nn.Linear(1, 8), nn.Dropout(0.3), nn.Linear(8, 1))
        scripted = iter(validation_losses or ())

        def loss(items, network=network):
            return (network(torch.cat(items)) - 1).square().mean()

        def losses(items, loss=loss):
            nonlocal n_steps
            if (n_steps := n_steps + 1) == stop_at:
                raise KeyboardInterrupt
            yield "loss", spoil(loss(items)) if spoil else loss(items)

        def validate(items, network=network, scripted=scripted):
            seen.append(network[0].weight.clone())
            return torch.tensor(next(scripted)) if validation_losses else loss(items)

        run_stage(
            Stage(name, network, {"loss": network.parameters()}, losses, validate), ITEMS, ITEMS[:2], fitting
        )
        networks.append(network)
    return networks, seen


def weights(networks):
    return nn.utils.parameters_to_vector(nn.ModuleList(networks).parameters())


@pytest.mark.parametrize("optimizer", ["adam", "adamw", "sgd"])
@pytest.mark.parametrize("stop_at", [2, 8, 13, 20])
def test_a_stop_in_or_between_stages_changes_no_weight(tmp_path, monkeypatch, optimizer, stop_at):
    monkeypatch.setattr(loop, "CHECKPOINT_EVERY_S", -1)
    unbroken, _ = train(tmp_path / "unbroken", optimizer=optimizer)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", optimizer=optimizer, stop_at=stop_at)
    resumed, validated = train(tmp_path / "broken", optimizer=optimizer)
    assert torch.equal(weights(resumed), weights(unbroken))
    assert len(validated) == 8 - (stop_at - 1) // 3, "finished epochs ran again"
    assert (
        len({(tmp_path / run / "losses" / "second.json").read_text() for run in ("broken", "unbroken")}) == 1
    )


def test_another_seed_gives_other_weights(tmp_path):
    assert not torch.equal(*(weights(train(tmp_path / str(seed), seed=seed)[0]) for seed in (0, 1)))


def test_early_stopping_waits_for_its_patience_and_keeps_the_best_epoch(tmp_path):
    networks, seen = train(tmp_path, epochs=50, patience=3, validation_losses=[5, 3, 4, 2, 2, 6, 7, 1])
    curves = read_json(tmp_path / "losses" / "first.json")
    assert [epoch["validation"] for epoch in curves["losses"]] == [5, 3, 4, 2, 2, 6, 7]
    assert curves["best_epoch"] == 4
    assert torch.equal(networks[0][0].weight, seen[3]) and not networks[0].training


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"optimizer": "sgd", "learning_rate": 1e12, "clip_norm": 0}, "epoch 1: 'loss' is not a number"),
        ({"validation_losses": [1, float("inf")]}, "epoch 2: 'validation' is not a number"),
        # The loss is 0, and only its gradient is NaN.
        ({"spoil": lambda loss: (0 * loss).sqrt(), "batch_size": 99, "validation_losses": [1]}, "a weight"),
    ],
)
def test_nan_stops_training_and_reaches_no_checkpoint(tmp_path, changes, message):
    with pytest.raises(UserError, match=f"{message}.*learning_rate"):
        train(tmp_path, **changes)
    assert not (tmp_path / "checkpoints").exists()


def test_a_damaged_checkpoint_is_named(tmp_path):
    train(tmp_path)
    path = tmp_path / "checkpoints" / "second.safetensors"
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(UserError, match=r"second\.safetensors is damaged"):
        train(tmp_path)


def test_a_missing_device_is_refused_with_those_that_exist():
    check_device("cpu")
    for device in ("gpu", "cuda:99", "cpu:x"):
        with pytest.raises(UserError, match="Use --device cpu"):
            check_device(device)
