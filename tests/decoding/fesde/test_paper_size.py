"""The published size, against a VITS checkpoint that is built from its key layout and run without our modules."""

import math

import pytest
import torch
from torch.nn import functional as nn

from decoding.data.example import Example
from decoding.models.base import Fitting, Shape
from decoding.models.fesde import Fesde
from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.network import Network
from decoding.models.fesde.options import FesdeOptions
from decoding.models.fesde.vits import load_vits
from decoding.recipe import load_recipe
from studyio.errors import UserError


def vits_layout():
    shapes = {"dec.conv_post.weight": (1, 32, 7)}

    def plain(name, *shape):
        shapes.update({f"{name}.weight": shape, f"{name}.bias": shape[:1]})

    def normed(name, *shape, n_out=None):
        shapes.update({f"{name}.weight_v": shape, f"{name}.weight_g": (shape[0], 1, 1)})
        shapes[f"{name}.bias"] = (n_out or shape[0],)

    def wavenet(name, n_layers):
        for n in range(n_layers):
            normed(f"{name}.in_layers.{n}", 384, 192, 5)
            normed(f"{name}.res_skip_layers.{n}", 192 if n == n_layers - 1 else 384, 192, 1)

    plain("enc_q.pre", 192, 513, 1)
    plain("enc_q.proj", 384, 192, 1)
    wavenet("enc_q.enc", 16)
    for n in (0, 2, 4, 6):
        plain(f"flow.flows.{n}.pre", 192, 96, 1)
        plain(f"flow.flows.{n}.post", 96, 192, 1)
        wavenet(f"flow.flows.{n}.enc", 4)
    plain("dec.conv_pre", 512, 192, 7)
    for i, (width, kernel) in enumerate([(256, 16), (128, 16), (64, 4), (32, 4)]):
        normed(f"dec.ups.{i}", 2 * width, width, kernel, n_out=width)
        for j, size in enumerate((3, 7, 11)):
            for name in (f"convs{side}.{n}" for side in (1, 2) for n in range(3)):
                normed(f"dec.resblocks.{3 * i + j}.{name}", width, width, size)
    return shapes


class Vits:
    def __init__(self, weights):
        self.weights = weights

    def conv(self, name, x, dilation=1, up=0):
        weight, bias = self.weights.get(f"{name}.weight"), self.weights.get(f"{name}.bias")
        if weight is None:
            weight = torch._weight_norm(self.weights[f"{name}.weight_v"], self.weights[f"{name}.weight_g"], 0)
        if up:
            return nn.conv_transpose1d(x, weight, bias, up, (weight.shape[2] - up) // 2)
        return nn.conv1d(x, weight, bias, padding="same", dilation=dilation)

    def wavenet(self, name, x, n_layers):
        total = 0
        for n in range(n_layers):
            wide = self.conv(f"{name}.in_layers.{n}", x)
            out = self.conv(f"{name}.res_skip_layers.{n}", wide[:, :192].tanh() * wide[:, 192:].sigmoid())
            x, total = (x + out[:, :192], total + out[:, 192:]) if n < n_layers - 1 else (None, total + out)
        return total

    def posterior(self, x):
        return self.conv("enc_q.proj", self.wavenet("enc_q.enc", self.conv("enc_q.pre", x), 16))

    def flow(self, z):
        for name in (f"flow.flows.{n}" for n in (0, 2, 4, 6)):
            hidden = self.wavenet(f"{name}.enc", self.conv(f"{name}.pre", z[:, :96]), 4)
            z = torch.cat([z[:, :96], z[:, 96:] + self.conv(f"{name}.post", hidden)], 1).flip(1)
        return z

    def block(self, name, x):
        for n, dilation in enumerate((1, 3, 5)):
            inner = self.conv(f"{name}.convs1.{n}", nn.leaky_relu(x, 0.1), dilation)
            x = x + self.conv(f"{name}.convs2.{n}", nn.leaky_relu(inner, 0.1))
        return x

    def generate(self, z):
        x = self.conv("dec.conv_pre", z)
        for i, stride in enumerate((8, 8, 2, 2)):
            x = self.conv(f"dec.ups.{i}", nn.leaky_relu(x, 0.1), up=stride)
            x = sum(self.block(f"dec.resblocks.{3 * i + j}", x) for j in range(3)) / 3
        return self.conv("dec.conv_post", nn.leaky_relu(x, 0.01)).tanh()[:, 0]


@pytest.fixture(scope="module")
def weights():
    generator = torch.Generator().manual_seed(0)
    scales = {"weight_g": 2.0, "weight_v": 1.0, "bias": 0.1, "weight": 0.1}
    return {
        name: (torch.rand(shape, generator=generator) - 0.5) * scales[name.rpartition(".")[2]]
        for name, shape in vits_layout().items()
    }


@pytest.fixture(scope="module")
def checkpoint(weights, tmp_path_factory):
    path = tmp_path_factory.mktemp("vits") / "pretrained_ljs.pth"
    model = weights | {"enc_p.emb.weight": torch.zeros(178, 192), "dp.pre.bias": torch.zeros(192)}
    stored = {"model": model, "iteration": 0, "optimizer": None, "learning_rate": 2e-4}
    torch.save(stored, path, _use_new_zipfile_serialization=False)
    yield path
    path.unlink()


@pytest.fixture(scope="module")
def network():
    return Network(FesdeOptions(**load_recipe("fesde", "paper").options), 128, 256.0).eval()


def test_tensor_names_shapes_and_counts_are_those_of_vits(network):
    ours = {name: tuple(t.shape) for name, t in network.state_dict().items()}
    assert {
        name: shape for name, shape in ours.items() if not name.startswith(("eeg", "prenet"))
    } == vits_layout()
    for part, counts in {
        "enc_q": (100, 7_238_016),
        "flow": (112, 7_102_080),
        "dec": (231, 14_337_024),
    }.items():
        sizes = [math.prod(shape) for name, shape in ours.items() if name.startswith(f"{part}.")]
        assert (len(sizes), sum(sizes)) == counts


def test_the_recipe_has_the_published_sizes(network):
    schedule = {"eeg_pretraining"}
    assert network.options.model_dump(exclude=schedule) == FesdeOptions().model_dump(exclude=schedule)
    assert network.options.eeg_pretraining.schedule(load_recipe("fesde", "paper").training).epochs == 300
    with torch.device("meta"):
        members = Discriminators(network.options.discriminators).members
    assert len(members) == 6
    assert [layer.weight_v.shape[:2] for layer in members[1].layers] == [
        (32, 1),
        (128, 32),
        (512, 128),
        (1024, 512),
        (1024, 1024),
    ]


@torch.no_grad()
def test_a_loaded_checkpoint_computes_what_vits_does(network, weights, checkpoint):
    load_vits(network, checkpoint)
    vits, mask = Vits(weights), torch.ones(1, 1, 6, dtype=torch.bool)
    spectrogram, z = torch.rand(1, 513, 6), torch.randn(1, 192, 6)
    for ours, theirs in [
        (torch.cat(network.enc_q(spectrogram, mask), 1), vits.posterior(spectrogram)),
        (network.flow(z, mask), vits.flow(z)),
        (network.flow.inverse(vits.flow(z), mask), z),
        (network.dec(z), vits.generate(z)),
    ]:
        torch.testing.assert_close(ours, theirs, atol=1e-3 * theirs.std().item(), rtol=0)


@torch.no_grad()
def test_a_checkpoint_with_its_weight_norm_folded_in_computes_the_same(network, weights, tmp_path):
    folded = {name: tensor for name, tensor in weights.items() if not name.endswith(("_g", "_v"))}
    for name in (name for name in weights if name.endswith("_v")):
        folded[name[:-2]] = torch._weight_norm(weights[name], weights[f"{name[:-2]}_g"], 0)
    torch.save({"model": folded}, tmp_path / "folded.pth")
    load_vits(network, tmp_path / "folded.pth")
    theirs = Vits(weights).generate(z := torch.randn(1, 192, 6))
    torch.testing.assert_close(network.dec(z), theirs, atol=1e-3 * theirs.std().item(), rtol=0)


def test_a_training_step_runs_from_a_checkpoint(examples, weights, checkpoint, tmp_path, monkeypatch):
    monkeypatch.setattr("decoding.neural.loop.save_checkpoint", lambda *_: None)  # It would be a gigabyte.
    changes = ["training.epochs=1", "options.configuration=pt-audio", "options.segment_frames=4"]
    recipe = load_recipe("fesde", "paper", [*changes, f"options.speech_weights={checkpoint}"])
    first = examples[0]
    trial = Example(first.trial, first.part, first.eeg[:64], first.scale, first.speech.reshape(64, 125))
    decoder = Fesde(FesdeOptions(**recipe.options), Shape(256.0, ("T7", "Fz", "T8"), 3, 125, recipe.target))
    decoder.fit([trial], [], Fitting(tmp_path, 0, recipe.training))
    trained = decoder.network.state_dict()
    for name in ("enc_q.pre.weight", "flow.flows.6.post.weight", "dec.ups.3.weight_v"):
        # The first step of Adam is as long as the learning rate.
        assert (trained[name] - weights[name]).abs().max() == pytest.approx(2e-4, rel=0.05)
    assert decoder.predict(trial.eeg).shape == (64, 125)


class RunsCode:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_wrong_checkpoints_are_refused(network, tmp_path):
    hollow = {name: torch.zeros(()).expand(shape) for name, shape in vits_layout().items()}
    cases = {
        "lacks 1 of 443 tensors, first 'dec.ups.2.bias'": {"model": {**hollow, "dec.ups.2.bias": None}},
        "has the shape": {"model": hollow | {"dec.conv_post.weight": torch.zeros(1, 16, 7)}},
        "not numbers": {"model": hollow | {"dec.conv_post.weight": torch.full((1, 32, 7), torch.nan)}},
        "'dec.cond.weight'.*single-speaker": {"model": {"dec.cond.weight": torch.zeros(1)} | hollow},
        "under the key 'model'": [1, 2],
        "could run code": {"model": RunsCode(tmp_path / "ran")},
    }
    path = tmp_path / "wrong.pth"
    for message, content in cases.items():
        torch.save(content, path)
        with pytest.raises(UserError, match=message):
            load_vits(network, path)
    assert not (tmp_path / "ran").exists()
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(UserError, match="cannot be read"):
        load_vits(network, path)


def test_a_checkpoint_needs_the_paper_size(fitted, checkpoint):
    with pytest.raises(UserError, match="--size paper"):
        fitted(f"options.speech_weights={checkpoint}")
