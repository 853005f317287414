"""Inputs that hold nothing about the right answer, each as long as the trial that it stands in for."""

from collections.abc import Sequence

import numpy as np

from decoding.data.example import Example

MISMATCHED, NOISE = "mismatched_eeg", "noise_eeg"


def fit_length(frames: np.ndarray, n_frames: int) -> np.ndarray:
    """Cut, or mirrored at the end: stretching would change the spectrum and make the control too easy."""
    return np.pad(frames[:n_frames], ((0, max(n_frames - len(frames), 0)), (0, 0)), mode="symmetric")


def turned(frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In a circle, by a quarter or more: for where there is no other speech to swap with."""
    return np.roll(frames, round(rng.uniform(0.25, 0.75) * len(frames)), axis=0)


def _differs(example: Example, other: Example) -> bool:
    return (other.trial.content, other.part.stretch) != (example.trial.content, example.part.stretch)


def mismatched_eeg(
    example: Example, held_out: Sequence[Example], n_draws: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Held-out EEG of other speech, from the same subject where there is any.

    Where all held-out speech is the same, the trial's own EEG is turned in a circle by a quarter or more.
    """
    others = [other for other in held_out if _differs(example, other)]
    donors = [other for other in others if other.trial.subject == example.trial.subject] or others
    if donors:
        return [
            fit_length(donors[index].eeg, len(example)) for index in rng.permutation(len(donors))[:n_draws]
        ]
    return [turned(example.eeg, rng) for _ in range(n_draws)]


def noise_eeg(example: Example, n_draws: int, rng: np.random.Generator) -> list[np.ndarray]:
    """White noise with the mean and SD of the training data, which standardising has made 0 and 1."""
    return list(rng.standard_normal((n_draws, *example.unscaled_eeg.shape), dtype=np.float32))
