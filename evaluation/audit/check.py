"""What a check found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

# By kind of leak: what the verdict gives as its reason.
REASONS = {
    "one_target": "memorising one target is enough to reach it",
    "shared_group": "training saw what the split claims to hold out",
    "shared_stem": "held-out sentences share their stems with training sentences",
    "duplicate_trial": "a duplicated trial stands in both training and test",
    "overlapping_windows": "overlapping windows of one recording stand in both training and test",
    "label_order_drift": "the labels follow the recording order and the EEG drifts",
    "sound_in_electrodes": "the sound itself leaks into the electrodes",
}


@dataclass(frozen=True)
class Leak:
    """`explanation` says what, where and how to mend. `trials` are the ids of all that it concerns."""

    kind: str
    explanation: str
    trials: Sequence[str]


@dataclass(frozen=True)
class Check:
    """`note` says what was looked at or, if it did not run, why and how to get it."""

    name: str
    note: str
    ran: bool = True
    leaks: Sequence[Leak] = ()
    warnings: Sequence[str] = ()
    # Of a control that the decoder did not beat.
    is_unbeaten: bool = False

    @property
    def status(self) -> Literal["passed", "warning", "failed", "not-beaten", "not-run"]:
        if not self.ran or self.is_unbeaten:
            return "not-beaten" if self.ran else "not-run"
        return "failed" if self.leaks else "warning" if self.warnings else "passed"
