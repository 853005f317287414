"""The X-shaped network: two inputs that cross in fusion blocks, and two outputs. XI and XII are both of it."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from decoding.fitting import free_memory
from decoding.models.ets.options import EtsOptions
from decoding.neural.cost import BYTES_PER_TRAINED_WEIGHT
from studyio.errors import UserError

_OUTPUT_GAIN = 0.1
# A gated layer does not blow up what has less power than this, such as its answer to a blank input.
_QUIET_POWER = 0.05
# From 0, which leaves the spectrum of the EEG as it is, to 1, which makes it white.
_FLATTENING = 0.3


class _Gate(nn.Module):
    """One half of the units gates the other (Shazeer, 2020), and the result is scaled to about unit size."""

    def forward(self, units: Tensor) -> Tensor:
        gates, values = units.chunk(2, dim=1)
        gated = nn.functional.silu(gates) * values
        return gated * (gated.square().mean(dim=1, keepdim=True) + _QUIET_POWER).rsqrt()


# With these gains a signal keeps its size through a long chain of layers. With PyTorch's default it fades away.
_ACTIVATIONS: dict[str, tuple[type[nn.Module], float]] = {"tanh": (nn.Tanh, 1.0), "gelu": (nn.GELU, 1.5)}


def _layer(n_in: int, n_out: int, activation: type[nn.Module], gain: float) -> nn.Module:
    linear = nn.Linear(n_in, 2 * n_out if activation is _Gate else n_out)
    nn.init.normal_(linear.weight, std=gain * n_in**-0.5)
    nn.init.zeros_(linear.bias)
    return nn.Sequential(linear, activation())


class _Fusion(nn.Module):
    """Joins the two sides, compresses them, expands them and parts them again."""

    def __init__(self, sizes: Sequence[int], ratio: float, kind: tuple[type[nn.Module], float]) -> None:
        super().__init__()
        self.sizes, self.has_shortcut, wide = list(sizes), kind[0] is _Gate, sum(sizes)
        narrow = max(round(wide * ratio), 1)
        expansion = (nn.Identity, _OUTPUT_GAIN) if self.has_shortcut else kind
        self.layers = nn.Sequential(_layer(wide, narrow, *kind), _layer(narrow, wide, *expansion))

    def forward(self, sides: list[Tensor]) -> list[Tensor]:
        joined = torch.cat(sides, dim=1)
        fused = joined + self.layers(joined) if self.has_shortcut else self.layers(joined)
        return list(fused.split(self.sizes, dim=1))


class XNetwork(nn.Module):
    """Each side has two encoding and two decoding layers. `progressive` fuses after both encoding layers."""

    # Of the two inputs, side by side. Only a gated network stores them.
    scales: Tensor

    def __init__(
        self,
        inputs: tuple[int, int],
        width: int,
        options: EtsOptions,
        *,
        progressive: bool,
        gated: bool = False,
    ) -> None:
        super().__init__()
        low = [width or max(round(size * options.ratio), 1) for size in inputs]
        high = [max(round(size * options.ratio), 1) for size in low]
        kind = (_Gate, 1.0) if gated else _ACTIVATIONS[options.activation]
        # Unlike samples, cosine coefficients go beyond the range of tanh.
        last = nn.Identity if options.max_hz or gated else nn.Tanh
        self.inputs = list(inputs)
        self.register_buffer("scales", torch.ones(sum(inputs)), persistent=gated)
        self.low_encoders = nn.ModuleList(_layer(*sizes, *kind) for sizes in zip(inputs, low, strict=True))
        self.low_fusion = _Fusion(low, options.ratio, kind) if progressive else nn.Identity()
        self.high_encoders = nn.ModuleList(_layer(*sizes, *kind) for sizes in zip(low, high, strict=True))
        self.high_fusion = _Fusion(high, options.ratio, kind)
        self.decoders = nn.ModuleList(
            nn.Sequential(_layer(narrow, wide, *kind), _layer(wide, size, last, _OUTPUT_GAIN))
            for narrow, wide, size in zip(high, low, inputs, strict=True)
        )

    def fit_scales(self, eeg: Tensor, speech: Tensor) -> None:
        """From (frames, columns, size). Large columns hold most of the response, and slow waves most of the noise."""
        power = eeg.square().mean(dim=0).clamp(min=1e-12)
        scales = power.mean(dim=0) ** (_FLATTENING / 2) / power.mean(dim=1, keepdim=True).sqrt()
        scales *= (power / scales**2).mean().sqrt()
        speech_scale = speech.square().mean().sqrt().clamp(min=1e-6)
        self.scales.copy_(torch.cat([scales.flatten(), speech_scale.expand(self.inputs[1])]))

    def forward(self, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """Two batches of frames in, and two of the same shapes out. They stay on the CPU, where they are cut."""
        device, scales = self.scales.device, self.scales.split(self.inputs)
        sides = [first.flatten(1).to(device) / scales[0], second.flatten(1).to(device) / scales[1]]
        sides = self.low_fusion(_each(self.low_encoders, sides))
        outputs = _each(self.decoders, self.high_fusion(_each(self.high_encoders, sides)))
        outputs = [(output * scale).cpu() for output, scale in zip(outputs, scales, strict=True)]
        return outputs[0].view(first.shape), outputs[1].view(second.shape)


def _each(layers: nn.ModuleList, sides: list[Tensor]) -> list[Tensor]:
    return [layer(side) for layer, side in zip(layers, sides, strict=True)]


def count_weights(network: nn.Module) -> int:
    return sum(parameter.numel() for parameter in network.parameters())


def check_memory(n_weights: Sequence[int], device: str) -> None:
    """The networks train one after the other, while all of them are held."""
    needed = BYTES_PER_TRAINED_WEIGHT * max(n_weights) + 4 * (sum(n_weights) - max(n_weights))
    on_gpu, free = device.startswith("cuda"), free_memory(device)
    if needed > free:
        raise UserError(
            f"At this size ets has {sum(n_weights) / 1e9:.2f} billion weights and needs about {needed / 1e9:.0f} GB "
            f"to train, but {free / 1e9:.0f} GB are free{' on the GPU' * on_gpu}. Use --size scaled, or narrow the "
            "layers with --set options.xi_width=1000 --set options.xii_width=1000."
        )
