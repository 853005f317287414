"""What training is fed: random excerpts for pre-training, and windows of trials for joint training."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from decoding.data.example import Example
from studyio.errors import UserError

# RMS of all the speech that a module is trained on: about that of read speech in a studio.
LEVEL = 0.06


class Excerpts:
    """Draws from arrays whose first axis is time, each by its length. An array may be memory-mapped."""

    def __init__(self, arrays: Sequence[np.ndarray], length: int) -> None:
        self._arrays, self._length = arrays, length
        self._ends = np.cumsum([len(array) for array in arrays])

    def draw(self) -> np.ndarray:
        """At most `length` long. It is centred on a random step, so that the ends are drawn as often."""
        step = int(torch.randint(int(self._ends[-1]), ()))
        index = int(np.searchsorted(self._ends, step, side="right"))
        array = self._arrays[index]
        centre = step - (self._ends[index] - len(array))
        start = max(min(centre - self._length // 2, len(array) - self._length), 0)
        return array[start : start + self._length]


def n_windows(arrays: Sequence[np.ndarray], window: float) -> int:
    return sum(math.ceil(len(array) / window) for array in arrays)


def _segment(example: Example, start: int, stop: int) -> Example:
    return replace(example, unscaled_eeg=example.unscaled_eeg[start:stop], target=example.speech[start:stop])


def windows(examples: Sequence[Example], longest: int) -> list[Example]:
    """Each trial whole, or in equal parts of at most `longest` samples."""
    found = []
    for example in examples:
        length = math.ceil(len(example) / math.ceil(len(example) / longest))
        found += [_segment(example, start, start + length) for start in range(0, len(example), length)]
    return found


def jittered(example: Example, most: int, samples_a_frame: float = 1.0) -> Example:
    """Without up to `most` of the target's first frames, and their EEG."""
    start = int(torch.randint(min(most, len(example.speech) // 2) + 1, ()))
    eeg = example.unscaled_eeg[round(start * samples_a_frame) :]
    return replace(example, unscaled_eeg=eeg, target=example.speech[start:])


def fitted_to(samples: np.ndarray, length: int) -> np.ndarray:
    """Cut, or padded with silence."""
    return np.pad(samples[:length], (0, max(length - len(samples), 0)))


def level_gain(sounds: Sequence[np.ndarray]) -> float:
    """One factor for all sounds, so that a quiet microphone and a loud stimulus train alike."""
    energy = sum(float(np.square(sound).sum(dtype=np.float64)) for sound in sounds)
    if not energy:
        raise UserError("All the speech to train on is digital silence. Check the sound files.")
    return LEVEL / math.sqrt(energy / sum(sound.size for sound in sounds))
