"""Random changes to training trials, so that a hundred of them go further. All are off by default."""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from studyio.settings import Settings


class AugmentationSettings(Settings):
    # A trial is played up to this much faster or slower.
    stretch: float = Field(0.0, ge=0, le=0.5)
    # SD of the noise that is added to the standardised features.
    noise: float = Field(0.0, ge=0)
    # Up to this share of a trial is blanked, in one piece.
    time_mask: float = Field(0.0, ge=0, le=0.9)


def augmented(frames: np.ndarray, settings: AugmentationSettings) -> Tensor:
    """Draws from torch's generator, which the training loop seeds for each epoch."""
    eeg = torch.tensor(frames)
    pace, share, place = torch.rand(3).tolist()
    n_frames = max(round(len(eeg) * (1 + settings.stretch * (2 * pace - 1))), 1)
    # Nearest frames, since interpolation would smooth the noise and so set training apart from testing.
    eeg = functional.interpolate(eeg.T[None], n_frames, mode="nearest-exact")[0].T
    n_masked = round(share * settings.time_mask * n_frames)
    first = round(place * (n_frames - n_masked))
    eeg[first : first + n_masked] = 0
    return eeg + settings.noise * torch.randn_like(eeg) if settings.noise else eeg
