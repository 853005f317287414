"""A paper's figures, kept as it prints them, and the rows of ours that they stand beside."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import ConfigDict

from evaluation.experiments.axes import Axis, find_axis, label_of
from evaluation.experiments.measures import MAIN, PARTS, check_measure
from studyio.errors import UserError
from studyio.settings import Settings, folded


class PublishedSettings(Settings):
    """`figures` has an entry for each combination of the lists in `where`, with the last list running fastest."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    source: str
    measure: str
    unit: Literal["", "%"] = ""
    where: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    # A list in place of a figure holds those of several subjects.
    figures: tuple[str | tuple[str, ...], ...]
    # They are gains over the baseline, and stand beside the paired tests.
    gain: bool = False


@dataclass(frozen=True)
class Figure:
    """`values` are in our units: a percentage as a fraction."""

    printed: str
    values: tuple[float, ...]
    source: str
    measure: str
    labels: Mapping[str, str]
    parts: Mapping[str, str]
    gain: bool

    def belongs_to(self, labels: Mapping[str, str], parts: Mapping[str, str]) -> bool:
        return self.parts == parts and all(labels[name] == label for name, label in self.labels.items())


def read_published(entry: PublishedSettings, axes: Sequence[Axis]) -> list[Figure]:
    measure = check_measure(entry.measure, also=MAIN)
    choices = {key: value if isinstance(value, list) else [value] for key, value in entry.where.items()}
    if (n_places := math.prod(map(len, choices.values()))) != len(entry.figures):
        raise UserError(
            f"'where' names {n_places} place(s), and 'figures' has {len(entry.figures)}. Give one for each."
        )
    figures = []
    for place, figure in zip(itertools.product(*choices.values()), entry.figures, strict=True):
        labels, parts = {}, {}
        for key, value in zip(choices, place, strict=True):
            if folded(key) in PARTS:
                parts[folded(key)] = label_of(value)
            else:
                axis = find_axis(key, axes)
                labels[axis.name] = axis.label(value)
        each = sorted([figure] if isinstance(figure, str) else figure or [""], key=_number)
        printed = f"{each[0]} to {each[-1]}" if len(each) > 1 else each[0]
        values = tuple(_number(one) / (100 if entry.unit else 1) for one in each)
        shown = label_of(f"{printed} {entry.unit}")
        figures.append(Figure(shown, values, label_of(entry.source), measure, labels, parts, entry.gain))
    return figures


def _number(figure: str) -> float:
    try:
        value = float(figure.partition("±")[0])
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise UserError(
            f'the figure \'{label_of(figure)}\' is no number. Write it as "0.53" or "0.53 ± 0.04".'
        )
    return value
