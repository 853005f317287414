"""Random changes to training trials, so that a hundred of them go further. All are off by default."""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from studyio.settings import Settings

_N_PACES = 4


class AugmentationSettings(Settings):
    # A trial is played up to this much faster or slower, at a speaking rate that wanders.
    stretch: float = Field(0.0, ge=0, le=0.5)
    # SD of the noise that is added to the standardised features.
    noise: float = Field(0.0, ge=0)
    # Up to this share of a trial is blanked, in one piece.
    time_mask: float = Field(0.0, ge=0, le=0.9)


def augmented(eeg: Tensor, settings: AugmentationSettings) -> Tensor:
    """(frames, features). Draws from torch's generator, which the training loop seeds for each epoch."""
    paces = 1 + settings.stretch * (2 * torch.rand(_N_PACES).numpy() - 1)
    knots = np.concatenate([[0], np.cumsum(paces, dtype=float)]) * len(eeg) / _N_PACES
    n_frames = max(round(knots[-1]), 1)
    source = np.interp(np.arange(n_frames) + 0.5, knots, np.linspace(0, len(eeg), _N_PACES + 1))
    # Whole frames, since interpolation would smooth the noise and so set training apart from testing.
    eeg = eeg[np.minimum(source.astype(int), len(eeg) - 1)]
    share, place = torch.rand(2).tolist()
    n_masked = round(share * settings.time_mask * n_frames)
    first = round(place * (n_frames - n_masked))
    eeg[first : first + n_masked] = 0
    return eeg + settings.noise * torch.randn_like(eeg)
