"""Controls: outputs that hold nothing about the right answer, which the decoder must beat.

A control is a subclass of `Control` in a file of its own. Those of every run are listed here, and a task lists its own.
"""

from collections.abc import Sequence

from evaluation.controls import (
    before_cue,
    mismatched_eeg,
    noise_eeg,
    permuted_pairs,
    position_in_block,
    recording_order,
)
from evaluation.controls.base import Control


def controls_with(of_task: Sequence[type[Control]]) -> list[type[Control]]:
    """In the report's order. A control may depend on which of those before it run."""
    return [
        mismatched_eeg.MismatchedEeg,
        noise_eeg.NoiseEeg,
        *of_task,
        before_cue.BeforeCue,
        permuted_pairs.PermutedPairs,
        recording_order.RecordingOrder,
        position_in_block.PositionInBlock,
    ]
