"""What a check or an analysis finds, in the parts that a report is made of. All text in them is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str | int | float]]


@dataclass(frozen=True)
class Plot:
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Players:
    """Sounds side by side, by label."""

    sounds: dict[str, np.ndarray]
    rate: int


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[str | Table | Plot | Players]


@dataclass
class Findings:
    """What goes beyond the main score: further keys of `results.json`, report sections and warnings."""

    results: dict[str, Any] = field(default_factory=dict)
    sections: list[Section] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "Findings") -> None:
        self.results |= other.results
        self.sections += other.sections
        self.warnings += other.warnings


@dataclass(frozen=True)
class Leak:
    """`reason` ends "This score cannot be trusted, because". `explanation` says what, where and how to fix it."""

    kind: str
    reason: str
    explanation: str
    trials: Sequence[str]


@dataclass(frozen=True)
class Check:
    """A row of the report's checks. `note` says what was done or, if nothing was, why and how to get it.

    `looks_for` ends "we checked for" in the methods. It is empty where the row only says whether a control ran.
    """

    name: str
    title: str
    looks_for: str
    note: str
    ran: bool = True
    leaks: Sequence[Leak] = ()
    warnings: Sequence[str] = ()
    # What the check could not rule out, which stands beside the verdict.
    caveats: Sequence[str] = ()
    findings: Findings = field(default_factory=Findings)
    # Of a control that the decoder did not beat.
    is_unbeaten: bool = False

    @property
    def status(self) -> Literal["passed", "warning", "failed", "not-beaten", "not-run"]:
        if not self.ran or self.is_unbeaten:
            return "not-beaten" if self.ran else "not-run"
        return "failed" if self.leaks else "warning" if self.warnings else "passed"


def as_text(table: Table) -> str:
    import pandas as pd

    return pd.DataFrame(table.rows, columns=list(table.columns)).to_string(
        index=False, float_format="{:.3f}".format
    )
