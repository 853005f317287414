"""The generator and the flow of a Piper voice, read from its ONNX file into our layers."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, takewhile

import torch
from torch import Tensor, nn

from decoding.models.fesde.layers import with_weight_norm
from decoding.models.fesde.options import FlowOptions, SpeechOptions
from speech_models.piper import Piper, piper_voice
from studyio.errors import UserError

# Of the posterior encoder that we fit, since the file has none.
_ENCODER = {"log_input": True, "encoder_width": 160, "encoder_layers": 4}


@dataclass(frozen=True)
class PiperModule:
    """`weights` have VITS's names, with their norm folded in."""

    voice: Piper
    speech: SpeechOptions
    flow: FlowOptions
    weights: dict[str, Tensor]

    def load_into(self, network: nn.Module, part: str) -> None:
        """`part` is dec or flow."""
        own = {
            name.removeprefix(f"{part}."): t
            for name, t in self.weights.items()
            if name.startswith(f"{part}.")
        }
        try:
            network.load_state_dict(with_weight_norm(own, network.state_dict()))
        except RuntimeError:
            raise _unfit(self.voice) from None


def _unfit(voice: Piper) -> UserError:
    return UserError(
        f"The voice {voice.files.name} is not a VITS of one speaker, as Piper exports them. "
        "Choose another, such as en_US-ljspeech-medium."
    )


@lru_cache(maxsize=1)
def read_piper(name: str) -> PiperModule:
    from onnx import numpy_helper

    voice = piper_voice(name)
    graph, weights, spacing = voice.model().graph, {}, {}
    stored = {tensor.name: tensor for tensor in graph.initializer}
    for node in graph.node:
        if node.op_type not in ("Conv", "ConvTranspose"):
            continue
        # Export leaves a normalised weight without its name, but not its bias.
        layer = re.sub(r"\.(bias|weight)$", "", node.input[-1])
        if layer.startswith(("dec.", "flow.")) and all(each in stored for each in node.input[1:]):
            for kind, each in zip(("weight", "bias"), node.input[1:], strict=False):
                weights[f"{layer}.{kind}"] = torch.tensor(numpy_helper.to_array(stored[each]))
            spacing[layer] = max(
                each.ints[0] for each in node.attribute if each.name in ("dilations", "strides")
            )

    def numbered(pattern: str, step: int = 1) -> list[str]:
        return list(takewhile(spacing.__contains__, (pattern.format(n) for n in count(0, step))))

    try:
        ups, convs = numbered("dec.ups.{}"), "convs" if "dec.resblocks.0.convs.0" in spacing else "convs1"
        blocks = numbered(f"dec.resblocks.{{}}.{convs}.0")
        blocks = blocks[: len(blocks) // len(ups)]
        dilations = [[spacing[layer] for layer in numbered(f"{block[:-1]}{{}}")] for block in blocks]
        width, n_latent, _ = weights["dec.conv_pre.weight"].shape
        speech = {
            "audio_rate": voice.rate,
            "latent": n_latent,
            "generator_width": width,
            "upsampling": [spacing[layer] for layer in ups],
            "kernels": [weights[f"{block}.weight"].shape[2] for block in blocks],
        } | ({"light_dilations": dilations} if convs == "convs" else {"dilations": dilations[0]})
        flow = FlowOptions(
            couplings=len(numbered("flow.flows.{}.pre", 2)),
            width=len(weights["flow.flows.0.pre.weight"]),
            layers=len(numbered("flow.flows.0.enc.in_layers.{}")),
        )
        return PiperModule(voice, SpeechOptions.model_validate(speech | _ENCODER), flow, weights)
    except (LookupError, ValueError, ZeroDivisionError):
        raise _unfit(voice) from None
