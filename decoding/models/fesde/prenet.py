"""The connector's prenet: from the EEG embedding to the prior of the speech embedding."""

import torch
from torch import Tensor, nn

from decoding.models.fesde.layers import ChannelNorm
from decoding.models.fesde.options import PrenetOptions
from decoding.models.fesde.posterior import Gaussian

_FEED_FORWARD_KERNEL = 3
# Together they reach about 1.1 s each way.
_STRIDE, _DILATIONS = 3, (1, 2, 4, 8, 16, 1)


class RelativeAttention(nn.Module):
    """Self-attention in which each offset within the window adds a key and a value of its own."""

    def __init__(self, options: PrenetOptions) -> None:
        super().__init__()
        self._heads, self._window = options.heads, options.window
        size = options.width // options.heads
        self.inputs = nn.Linear(options.width, 3 * options.width)
        self.output = nn.Linear(options.width, options.width)
        self.offset_keys = nn.Parameter(torch.randn(2 * options.window + 1, size) * size**-0.5)
        self.offset_values = nn.Parameter(torch.randn(2 * options.window + 1, size) * size**-0.5)

    def forward(self, signal: Tensor, mask: Tensor) -> Tensor:
        n_frames = signal.shape[2]
        by_head = self.inputs(signal.transpose(1, 2)).unflatten(2, (3, self._heads, -1))
        queries, keys, values = by_head.permute(2, 0, 3, 1, 4)
        queries = queries * queries.shape[3] ** -0.5

        offsets = torch.arange(-self._window, self._window + 1, device=signal.device)
        neighbours = torch.arange(n_frames, device=signal.device)[:, None] + offsets
        exists = (neighbours >= 0) & (neighbours < n_frames)
        neighbours = neighbours.clamp(0, n_frames - 1).expand(*queries.shape[:2], -1, -1)

        scores = queries @ keys.transpose(2, 3)
        scores.scatter_add_(3, neighbours, queries @ self.offset_keys.T * exists)
        weights = (scores + torch.where(mask, 0.0, -torch.inf)[:, None]).softmax(dim=3)
        attended = weights @ values + (weights.gather(3, neighbours) * exists) @ self.offset_values
        return self.output(attended.transpose(1, 2).flatten(2)).transpose(1, 2)


class TransformerLayer(nn.Module):
    def __init__(self, options: PrenetOptions) -> None:
        super().__init__()
        self.attention = RelativeAttention(options)
        self.widen = nn.Conv1d(options.width, options.feed_forward, _FEED_FORWARD_KERNEL, padding="same")
        self.narrow = nn.Conv1d(options.feed_forward, options.width, _FEED_FORWARD_KERNEL, padding="same")
        self.attention_norm, self.feed_forward_norm = ChannelNorm(options.width), ChannelNorm(options.width)
        self.dropout = nn.Dropout(options.dropout)

    def forward(self, signal: Tensor, mask: Tensor) -> Tensor:
        signal = self.attention_norm(signal + self.dropout(self.attention(signal, mask)))
        hidden = self.dropout(self.widen(signal * mask).relu())
        return self.feed_forward_norm(signal + self.dropout(self.narrow(hidden * mask)))


class Prenet(nn.Module):
    def __init__(self, n_inputs: int, n_latent: int, options: PrenetOptions) -> None:
        super().__init__()
        self.entry = nn.Identity() if n_inputs == options.width else nn.Conv1d(n_inputs, options.width, 1)
        self.layers = nn.ModuleList(TransformerLayer(options) for _ in range(options.layers))
        self.projection = nn.Conv1d(options.width, 2 * n_latent, 1)

    def forward(self, embedding: Tensor, mask: Tensor) -> Gaussian:
        signal = self.entry(embedding)
        for layer in self.layers:
            signal = layer(signal, mask)
        return Gaussian(*(self.projection(signal) * mask).chunk(2, dim=1))


class ConvolutionalPrenet(nn.Module):
    """Ours. It runs at a third of the frame rate, and learns from fewer steps than the transformer."""

    def __init__(self, n_inputs: int, n_latent: int, width: int) -> None:
        super().__init__()
        self.entry = nn.Conv1d(n_inputs, width, _STRIDE, _STRIDE)
        self.norms = nn.ModuleList(ChannelNorm(width) for _ in _DILATIONS)
        self.layers = nn.ModuleList(nn.Conv1d(width, width, 3, padding=d, dilation=d) for d in _DILATIONS)
        self.mean = nn.Sequential(ChannelNorm(width), nn.ConvTranspose1d(width, n_latent, _STRIDE, _STRIDE))
        self.log_sd = nn.Parameter(torch.zeros(n_latent, 1))

    def forward(self, embedding: Tensor, mask: Tensor) -> Gaussian:
        n_frames = mask.shape[2]
        signal = self.entry(nn.functional.pad(embedding * mask, (0, -n_frames % _STRIDE)))
        for norm, layer in zip(self.norms, self.layers, strict=True):
            signal = signal + nn.functional.gelu(layer(norm(signal) * mask[..., ::_STRIDE]))
        return Gaussian(self.mean(signal)[..., :n_frames] * mask, self.log_sd * mask)
