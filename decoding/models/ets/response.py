"""A linear response function from the speech's loudness to the imagined EEG. It is ours, not the paper's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

from decoding.models.ets.coding import RESPONSE_S, RESPONSE_STEP_S
from decoding.models.ets.pairing import Pair, warp_to
from decoding.ridge_regression import relative_penalty, solve_ridge

_RIDGE = 0.01


@dataclass(frozen=True)
class Response:
    """`weights` is (EEG columns, bands, lags)."""

    weights: Tensor
    rate: float

    def to(self, levels: Tensor) -> Tensor:
        """EEG for loudness, both (trials, samples, columns)."""
        before, after, step = _reach(self.rate)
        return conv1d(pad(levels.mT, (before, after)), self.weights, dilation=step).mT


def fit_response(
    pairs: Sequence[Pair], levels: Sequence[Tensor], rate: float, warp_penalty: float
) -> tuple[Response, Sequence[Tensor]]:
    """The response, and the background that it leaves of each imagined phase. `levels` are in step with the speech."""
    rough = _fit(pairs, levels, rate)[0]
    # Errors of pairing make a response look weak, so pair again by the response itself, which has no noise.
    guides = (_centred([rough.to(level[None])[0]]) for level in levels)
    pairs = [
        replace(pair, warp=warp_to(pair.imagined, guide, warp_penalty))
        for pair, guide in zip(pairs, guides, strict=True)
    ]
    return _fit(pairs, levels, rate)


def _fit(pairs: Sequence[Pair], levels: Sequence[Tensor], rate: float) -> tuple[Response, Sequence[Tensor]]:
    """The response is shared by both phases but for its size, which the imagined phase decides."""
    overt = _centred([_lagged(level, rate) for level in levels])
    imagined = _centred([_lagged(level[pair.warp], rate) for level, pair in zip(levels, pairs, strict=True)])
    overt_eeg, imagined_eeg = _centred([p.overt for p in pairs]), _centred([p.imagined for p in pairs])
    expected = imagined @ _ridge(overt, overt_eeg)
    size = (expected * imagined_eeg).sum() / expected.square().sum().clamp(min=1e-12)
    weights = size * _ridge(torch.cat([overt, size * imagined]), torch.cat([overt_eeg, imagined_eeg]))
    backgrounds = (imagined_eeg - imagined @ weights).split([len(pair) for pair in pairs])
    return Response(weights.T.reshape(weights.shape[1], levels[0].shape[1], -1), rate), backgrounds


def _reach(rate: float) -> tuple[int, int, int]:
    """Samples of speech before and after an EEG sample that shape it, and the step between them."""
    step = max(round(RESPONSE_STEP_S * rate), 1)
    return step * round(RESPONSE_S[1] * rate / step), step * round(-RESPONSE_S[0] * rate / step), step


def _lagged(speech: Tensor, rate: float) -> Tensor:
    before, after, step = _reach(rate)
    return pad(speech, (0, 0, before, after)).unfold(0, before + after + 1, 1)[..., ::step].flatten(1)


def _centred(trials: Sequence[Tensor]) -> Tensor:
    return torch.cat([trial - trial.mean(dim=0) for trial in trials])


def _ridge(inputs: Tensor, outputs: Tensor) -> Tensor:
    gram, cross = ((inputs.T @ each).double().numpy() for each in (inputs, outputs))
    return torch.tensor(solve_ridge(gram, cross, relative_penalty(gram, _RIDGE)), dtype=torch.float32)
