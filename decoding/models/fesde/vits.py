"""A user's VITS checkpoint, such as pretrained_ljs.pth, as the speech module and the flow."""

import pickle
import warnings
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from decoding.models.fesde.layers import with_weight_norm
from decoding.models.fesde.network import Network
from decoding.models.fesde.options import FlowOptions, SpeechOptions
from studyio.errors import UserError

_PARTS = ("enc_q.", "flow.", "dec.")
# Newer versions of PyTorch store a normalised weight under these names.
_RENAMED = {"parametrizations.weight.original0": "weight_g", "parametrizations.weight.original1": "weight_v"}
_ADVICE = "Name the generator's checkpoint of a single-speaker VITS, such as pretrained_ljs.pth."


def load_vits(network: Network, path: Path) -> None:
    """The text encoder and the duration predictor in the file are skipped."""
    options = network.options
    mel_loss = options.speech.model_dump(include={"n_mels", "floor"})
    if (options.speech, options.flow) != (SpeechOptions(**mel_loss), FlowOptions()):
        raise UserError(
            f"The VITS checkpoint {path} fits only the published speech module and flow. "
            "Use --size paper, and leave options.speech and options.flow as they are."
        )
    wanted = {name: tensor for name, tensor in network.state_dict().items() if name.startswith(_PARTS)}
    found = with_weight_norm(_tensors(path), wanted)
    if missing := [name for name in wanted if name not in found]:
        raise UserError(
            f"{path} lacks {len(missing)} of {len(wanted)} tensors, first '{missing[0]}'. {_ADVICE}"
        )
    for name, tensor in found.items():
        if name not in wanted:
            raise UserError(f"{path} has the tensor '{name}', for which FESDE has no place. {_ADVICE}")
        if tensor.shape != wanted[name].shape:
            shapes = f"{list(tensor.shape)}, and {list(wanted[name].shape)} is needed"
            raise UserError(f"In {path}, '{name}' has the shape {shapes}. {_ADVICE}")
        if not tensor.isfinite().all():
            raise UserError(f"In {path}, '{name}' holds values that are not numbers. Use another checkpoint.")
    network.load_state_dict(found, strict=False)


def _tensors(path: Path) -> dict[str, Tensor]:
    try:
        with warnings.catch_warnings(action="ignore"):
            stored = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise UserError(
            f"{path} is not a checkpoint of plain tensors. Anything else could run code, and is not read. {_ADVICE}"
        ) from None
    except Exception:  # A damaged file fails in the reader in many ways.
        raise UserError(
            f"{path} cannot be read as a PyTorch checkpoint. Copy or download it again."
        ) from None
    model = stored.get("model") if isinstance(stored, Mapping) else None
    if not isinstance(model, Mapping):
        raise UserError(f"{path} has no weights under the key 'model'. {_ADVICE}")
    tensors = {}
    for key, tensor in model.items():
        name = str(key).removeprefix("module.")
        for new, old in _RENAMED.items():
            name = name.replace(new, old)
        if name.startswith(_PARTS) and isinstance(tensor, Tensor):
            tensors[name] = tensor
    return tensors
