"""The X-shaped network: two inputs that cross in fusion blocks, and two outputs. XI and XII are both of it."""

from collections.abc import Sequence

import psutil
import torch
from torch import Tensor, nn

from decoding.models.ets.options import EtsOptions
from studyio.errors import UserError

# Weights, gradients, Adam's two moments, the best epoch's copy and a checkpoint being written.
_BYTES_PER_WEIGHT_IN_TRAINING = 6 * 4
# With these gains a signal keeps its size through a long chain of layers. With PyTorch's default it fades away.
_ACTIVATIONS: dict[str, tuple[type[nn.Module], float]] = {"tanh": (nn.Tanh, 1.0), "gelu": (nn.GELU, 1.5)}
_OUTPUT_GAIN = 0.1


def _layer(n_in: int, n_out: int, activation: type[nn.Module], gain: float) -> nn.Module:
    linear = nn.Linear(n_in, n_out)
    nn.init.normal_(linear.weight, std=gain * n_in**-0.5)
    nn.init.zeros_(linear.bias)
    return nn.Sequential(linear, activation())


class _Fusion(nn.Module):
    """Joins the two sides, compresses them, expands them and parts them again."""

    def __init__(self, sizes: Sequence[int], options: EtsOptions) -> None:
        super().__init__()
        self.sizes, wide, kind = list(sizes), sum(sizes), _ACTIVATIONS[options.activation]
        narrow = max(round(wide * options.ratio), 1)
        self.layers = nn.Sequential(_layer(wide, narrow, *kind), _layer(narrow, wide, *kind))

    def forward(self, sides: list[Tensor]) -> list[Tensor]:
        return list(self.layers(torch.cat(sides, dim=1)).split(self.sizes, dim=1))


class XNetwork(nn.Module):
    """Each side has two encoding and two decoding layers. `progressive` fuses after both encoding layers."""

    def __init__(
        self, inputs: tuple[int, int], width: int, options: EtsOptions, *, progressive: bool
    ) -> None:
        super().__init__()
        low = [width or max(round(size * options.ratio), 1) for size in inputs]
        high = [max(round(size * options.ratio), 1) for size in low]
        kind = _ACTIVATIONS[options.activation]
        # Unlike samples, cosine coefficients go beyond the range of tanh.
        last = nn.Identity if options.max_hz else nn.Tanh
        self.low_encoders = nn.ModuleList(_layer(*sizes, *kind) for sizes in zip(inputs, low, strict=True))
        self.low_fusion = _Fusion(low, options) if progressive else nn.Identity()
        self.high_encoders = nn.ModuleList(_layer(*sizes, *kind) for sizes in zip(low, high, strict=True))
        self.high_fusion = _Fusion(high, options)
        self.decoders = nn.ModuleList(
            nn.Sequential(_layer(narrow, wide, *kind), _layer(wide, size, last, _OUTPUT_GAIN))
            for narrow, wide, size in zip(high, low, inputs, strict=True)
        )

    def forward(self, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """Two batches of frames in, and two of the same shapes out. They stay on the CPU, where they are cut."""
        device = next(self.parameters()).device
        sides = [first.flatten(1).to(device), second.flatten(1).to(device)]
        sides = self.low_fusion(_each(self.low_encoders, sides))
        fused = self.high_fusion(_each(self.high_encoders, sides))
        outputs = [output.cpu() for output in _each(self.decoders, fused)]
        return outputs[0].view(first.shape), outputs[1].view(second.shape)


def _each(layers: nn.ModuleList, sides: list[Tensor]) -> list[Tensor]:
    return [layer(side) for layer, side in zip(layers, sides, strict=True)]


def count_weights(network: nn.Module) -> int:
    return sum(parameter.numel() for parameter in network.parameters())


def check_memory(n_weights: Sequence[int], device: str) -> None:
    """The networks train one after the other, while all of them are held."""
    needed = _BYTES_PER_WEIGHT_IN_TRAINING * max(n_weights) + 4 * (sum(n_weights) - max(n_weights))
    on_gpu = device.startswith("cuda")
    free = torch.cuda.mem_get_info(device)[0] if on_gpu else psutil.virtual_memory().available
    if needed > free:
        raise UserError(
            f"At this size ets has {sum(n_weights) / 1e9:.2f} billion weights and needs about {needed / 1e9:.0f} GB "
            f"to train, but {free / 1e9:.0f} GB are free{' on the GPU' * on_gpu}. Use --size small, or narrow the "
            "layers with --set options.xi_width=1000 --set options.xii_width=1000."
        )
