"""One trial, or a time segment of it, as a model sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from decoding.data.mapped import being_read
from decoding.data.splits import Part
from decoding.data.trials import Trial


@dataclass(frozen=True)
class Scale:
    """Mean and SD of each column, from training data."""

    mean: np.ndarray
    sd: np.ndarray

    def apply(self, frames: np.ndarray) -> np.ndarray:
        return ((frames - self.mean) / self.sd).astype(np.float32, order="C")

    def undo(self, frames: np.ndarray) -> np.ndarray:
        return (frames * self.sd + self.mean).astype(np.float32)


def fit_scale(arrays: list[np.ndarray]) -> Scale:
    """Two passes over (frames, columns) arrays, one in memory at a time. A constant column gets SD 1."""
    n_frames = sum(len(frames) for frames in arrays)
    mean = np.sum([being_read(frames).sum(axis=0, dtype=np.float64) for frames in arrays], axis=0) / n_frames
    sd = np.sqrt(
        np.sum([((being_read(frames) - mean) ** 2).sum(axis=0) for frames in arrays], axis=0) / n_frames
    )
    return Scale(mean, np.where(sd > 1e-6 * np.abs(mean), sd, 1.0))


@dataclass(frozen=True, eq=False, slots=True)
class Example:
    """Arrays are memory-mapped, and read when they are used."""

    trial: Trial
    part: Part
    unscaled_eeg: np.ndarray
    scale: Scale
    # (frames, dimensions), frame for frame with the EEG. None where the output is text.
    target: np.ndarray | None
    # The same trial's other phases, by condition, where the model asks for them.
    companions: Mapping[str, "Example"] = field(default_factory=dict)

    @property
    def eeg(self) -> np.ndarray:
        """(frames, features), standardised on the training data."""
        return self.scale.apply(being_read(self.unscaled_eeg))

    @property
    def speech(self) -> np.ndarray:
        if self.target is None:
            raise ValueError("This recipe has no [target] table, so its examples hold no speech.")
        return being_read(self.target)

    def __len__(self) -> int:
        return len(self.unscaled_eeg)
