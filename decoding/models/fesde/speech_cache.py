"""Runs that share their training speech share its pre-training: folds, configurations and choices of channels."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from decoding import neural
from decoding.data.cache import cached_state, key_of, state_hash
from decoding.fitting import Fitting
from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.pretrained import speech_networks
from decoding.models.fesde.self_training import pretrain_speech_module
from decoding.models.fesde.speech_module import SpeechModule
from decoding.neural import processes
from decoding.neural.checkpoint import snapshot
from studyio.files import content_hash, read_json, write_json

_SETTINGS = {"speech", "discriminators", "losses", "segment_frames", "window_s", "speech_pretraining"}
_CURVES = "loss curves"


def pretrain_speech_once(
    module: SpeechModule, discriminators: Discriminators, sounds: Sequence[np.ndarray], fitting: Fitting
) -> None:
    """The weights and loss curves of `pretrain_speech_module`, from the cache where they are in it."""
    networks = speech_networks(module, discriminators)
    by_content = dict(sorted({state_hash({"": sound}): sound for sound in sounds}.items()))
    # Of several processes all must train or none, and one computer's cache may lack another's entry.
    if processes.n_started() > 1 or fitting.costs is not None:
        pretrain_speech_module(module, discriminators, list(by_content.values()), fitting)
        return
    losses = fitting.folder / "losses"

    def compute() -> dict[str, np.ndarray]:
        pretrain_speech_module(module, discriminators, list(by_content.values()), fitting)
        curves = {path.name: read_json(path) for path in losses.glob("speech-module*.json")}
        weights = {name: tensor.numpy() for name, tensor in snapshot(networks).items()}
        return weights | {_CURVES: np.array([json.dumps(curves)])}

    code = [
        path for package in (__file__, neural.__file__) for path in sorted(Path(package).parent.glob("*.py"))
    ]
    key = key_of(
        "fesde speech module",
        [content_hash(path) for path in code],
        [torch.__version__, fitting.device, fitting.seed],
        list(by_content),
        module.options.model_dump(mode="json", include=_SETTINGS),
        module.options.speech_pretraining.schedule(fitting.training).model_dump(mode="json"),
    )
    state = cached_state(key, compute)
    for name, curves in json.loads(state.pop(_CURVES)[0]).items():
        write_json(losses / name, curves)
    networks.load_state_dict({name: torch.tensor(array) for name, array in state.items()})
