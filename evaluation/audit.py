"""Does the test set share with training what the split claims to hold out?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from decoding.data.example import Example

_SAME_TARGET_R = 0.99


@dataclass(frozen=True)
class Leak:
    kind: str
    explanation: str


@dataclass(frozen=True)
class Sides:
    """One model's data. `seen` is all that it trained or validated on."""

    seen: Sequence[Example]
    test: Sequence[Example]


def find_leaks(models: Sequence[Sides], split_name: str) -> list[Leak]:
    leaks = []
    tested = [example for sides in models for example in sides.test]
    one_target = all(_same_target(tested[0], other) for other in tested[1:])
    if one_target and any(_same_target(tested[0], other) for sides in models for other in sides.seen):
        leaks.append(
            Leak(
                "one_target",
                f"Every test trial has one and the same target, and the split by {split_name} put that target "
                "into training too, so a decoder can score by memorising it without reading the EEG. "
                "Hold out stretches of it with --split stretch, or test on more than one stimulus.",
            )
        )
    return leaks


def _same_target(first: Example, second: Example) -> bool:
    if first.part.stretch != second.part.stretch:
        return False
    if first.trial.content == second.trial.content:
        return True
    if first.target is None or second.target is None or abs(len(first) - len(second)) > 0.05 * len(first):
        return False
    a, b = (target[: min(len(first), len(second))] for target in (first.target, second.target))
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    return bool((a * b).sum() > _SAME_TARGET_R * np.linalg.norm(a) * np.linalg.norm(b))
