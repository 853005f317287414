"""The folder of a pre-trained module, and how its weights enter a network.

module.json           its kind, its settings, and the content hashes of what it was trained on
weights.safetensors   written last: without it, the pre-training is unfinished
losses/
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from decoding.cleaning.channels import find_channel
from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.eeg_module import EegModule
from decoding.models.fesde.options import EegOptions, FesdeOptions
from decoding.models.fesde.speech_module import SpeechModule
from studyio.errors import UserError
from studyio.files import check_format_version, read_json

FORMAT_VERSION = 1
DESCRIPTION_FILE, WEIGHTS_FILE = "module.json", "weights.safetensors"
Kind = Literal["eeg", "speech"]
# The tensors that have a slice for each EEG channel, and the axis of those slices.
_CHANNEL_AXES = {"encoder.0.0.weight": 1, "output.weight": 1, "output.bias": 0}


def eeg_design(options: FesdeOptions, sfreq: float) -> dict[str, Any]:
    """The settings that weights are bound to, under the keys that `--set` takes."""
    sizes = options.eeg.model_dump(exclude={"dropout"})
    return {"cleaning.sfreq": sfreq} | {f"options.eeg.{key}": value for key, value in sizes.items()}


def speech_design(options: FesdeOptions) -> dict[str, Any]:
    tables = options.model_dump(mode="json", include={"speech", "discriminators"})
    return {f"options.{name}.{key}": value for name, table in tables.items() for key, value in table.items()}


def speech_networks(module: SpeechModule, discriminators: Discriminators) -> nn.ModuleDict:
    return nn.ModuleDict({**dict(module.speech_parts().items()), "discriminators": discriminators})


class _Description(BaseModel):
    kind: Kind
    design: dict[str, Any]
    sources: list[str]
    channels: list[str]


def _description(folder: Path) -> _Description:
    stored = read_json(folder / DESCRIPTION_FILE)
    check_format_version(
        stored.get("format_version") if isinstance(stored, dict) else None, FORMAT_VERSION, folder
    )
    try:
        return _Description.model_validate(stored)
    except ValidationError:
        raise UserError(f"{folder / DESCRIPTION_FILE} is damaged. Restore it from a copy.") from None


@dataclass(frozen=True)
class Pretrained:
    """`sources` are the content hashes of its recordings or sound files."""

    folder: Path
    sources: list[str]
    channels: list[str]
    weights: dict[str, Tensor]

    @classmethod
    def read(cls, folder: Path, kind: Kind, design: Mapping[str, Any]) -> "Pretrained":
        key = f"options.{kind}_weights"
        if not (folder / DESCRIPTION_FILE).is_file():
            problem = "is no pre-trained module" if folder.exists() else "does not exist"
            also = ", or a VITS checkpoint" if kind == "speech" else ""
            raise UserError(
                f"{key}: {folder} {problem}. Name the --out folder of `eegspeech pretrain {kind}`{also}."
            )
        stored = _description(folder)
        if stored.kind != kind:
            raise UserError(
                f"{key}: {folder} holds the other module. Give it as options.{stored.kind}_weights."
            )
        if not (folder / WEIGHTS_FILE).exists():
            raise UserError(
                f"Pre-training in {folder} did not finish. Give the same `pretrain` command to go on."
            )
        for setting, value in design.items():
            if (then := stored.design.get(setting)) != value:
                raise UserError(
                    f"{folder} was pre-trained with {setting} = {json.dumps(then)}, and this run has "
                    f"{json.dumps(value)}. Give both commands the same --size and --set values."
                )
        try:
            return cls(folder, stored.sources, stored.channels, load_file(folder / WEIGHTS_FILE))
        except SafetensorError as error:
            raise UserError(
                f"{folder / WEIGHTS_FILE} cannot be read ({error}). Restore it from a copy."
            ) from None

    def _check_fits(self, network: nn.Module) -> None:
        shapes = [
            {name: t.shape for name, t in each.items()} for each in (self.weights, network.state_dict())
        ]
        if shapes[0] != shapes[1]:
            raise UserError(
                f"The weights in {self.folder} do not match its {DESCRIPTION_FILE}. Restore both from a copy."
            )

    def load_into(self, network: nn.Module) -> None:
        self._check_fits(network)
        network.load_state_dict(self.weights)

    def load_by_channel(self, module: EegModule, channels: Sequence[str], options: EegOptions) -> int:
        """Returns how many of `channels` it knows. The weights of the others stay as they are."""
        self._check_fits(EegModule(len(self.channels), options))
        pairs = [(place, find_channel(name, self.channels)) for place, name in enumerate(channels)]
        known = [(place, stored) for place, stored in pairs if stored is not None]
        weights = dict(self.weights)
        for name, axis in _CHANNEL_AXES.items():
            weights[name] = module.state_dict()[name].cpu().clone()
            for place, stored in known:
                weights[name].select(axis, place).copy_(self.weights[name].select(axis, stored))
        module.load_state_dict(weights)
        return len(known)
