"""The parts that a report is made of. All text in them is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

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
