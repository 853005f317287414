"""Faults that can be planted in the live simulator, for an operator to practise on."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from studyio.errors import UserError, suggest

# A loose electrode, a muted microphone, and an amplifier that sends nothing.
Fault = Literal["electrode", "microphone", "amplifier"]

_JUMP_UV, _JUMPS_A_SECOND = 250.0, 25


def fault_named(name: str) -> Fault:
    for fault in get_args(Fault):
        if fault == name.strip().casefold():
            return fault
    raise UserError(f"There is no --fault '{name}'. {suggest(name, get_args(Fault))}")


def loose_row(channels: Sequence[str]) -> int:
    return len(channels) // 4


def contact_noise_uv(times: np.ndarray) -> np.ndarray:
    """The potential of an electrode that has lost contact jumps from one level to the next."""
    jumps = (times * _JUMPS_A_SECOND).astype(np.int64)
    levels = [np.random.default_rng(jump).normal(0, _JUMP_UV) for jump in range(jumps[0], jumps[-1] + 1)]
    return np.array(levels)[jumps - jumps[0]]
