"""A grid's axes: the recipes and settings that vary, and the labels under which tables show them."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from studyio.errors import UserError, suggest
from studyio.settings import flattened, folded
from studyio.text import tidy

# Values by dotted key, as `--set` takes them.
Changes = dict[str, Any]
MAX_LABEL = 80
_SHORT_KEYS = {"split": "split.name", "folds": "split.folds", "seeds": "seed"}


@dataclass(frozen=True)
class Level:
    label: str
    changes: Changes
    at_paper_size: Changes = field(default_factory=dict)


@dataclass(frozen=True)
class Axis:
    """`key` is as the grid has it, such as data.condition, and `name` as tables show it: condition."""

    key: str
    name: str
    levels: tuple[Level, ...]

    @property
    def labels(self) -> list[str]:
        return [level.label for level in self.levels]

    @property
    def keys_set(self) -> set[str]:
        return {key for level in self.levels for key in (*level.changes, *level.at_paper_size)}

    def label(self, typed: object) -> str:
        """The level that a user means."""
        wanted = label_of(typed)
        matches = [label for label in self.labels if label.casefold() == wanted.casefold()]
        if not matches:
            raise UserError(f"the axis '{self.name}' has no level '{wanted}'. {suggest(wanted, self.labels)}")
        return matches[0]


def changes_of(table: Mapping[str, Any]) -> Changes:
    return {_SHORT_KEYS.get(key, key): value for key, value in flattened(table).items()}


def label_of(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(label_of, value)) or "none"
    text = json.dumps(value) if isinstance(value, bool) else str(value)
    return tidy("".join(letter if letter.isprintable() else " " for letter in text))


def find_axis(typed: str, axes: Sequence[Axis]) -> Axis:
    for axis in axes:
        if folded(typed) in (axis.name, axis.key):
            return axis
    advice = suggest(typed, [axis.name for axis in axes]) if axes else "The grid has no [axes]."
    raise UserError(f"there is no axis '{label_of(typed)}'. {advice}")


def read_axes(table: Mapping[str, Any], taken: Collection[str], first: Sequence[Axis] = ()) -> list[Axis]:
    """An axis keeps its whole key as its name where the short one is `taken`, or shared with another."""
    listed = flattened(table)
    short = [_short_name(key) for key in listed]
    axes = list(first) + [
        Axis(
            key, label_of(name if short.count(name) == 1 and name not in taken else key), _levels(key, values)
        )
        for (key, values), name in zip(listed.items(), short, strict=True)
    ]
    for place, axis in enumerate(axes):
        if twice := _repeated(label.casefold() for label in axis.labels):
            raise UserError(
                f"axes.{axis.key} has '{twice}' twice. Keep one, or give each a label of its own."
            )
        for other in axes[:place]:
            if axis.name == other.name:
                raise UserError(f"two axes are called '{axis.name}'. Give one another name.")
            if both := sorted(axis.keys_set & other.keys_set):
                raise UserError(f"the axes '{other.key}' and '{axis.key}' both set {both[0]}. Set it in one.")
    return axes


def _short_name(key: str) -> str:
    *tables, last = key.split(".")
    return tables[-1] if tables and last in ("kind", "name") else last


def _repeated(labels: Iterable[str]) -> str | None:
    seen = set()
    for label in labels:
        if label in seen:
            return label
        seen.add(label)
    return None


def _levels(key: str, values: Any) -> tuple[Level, ...]:
    if not isinstance(values, list) or not values:
        raise UserError(
            f"axes.{key} must be a list of at least one value, in [brackets]. "
            "What all cells share goes under [settings]."
        )
    levels = tuple(
        _labelled(key, value)
        if isinstance(value, Mapping)
        else Level(label_of(value), changes_of({key: value}))
        for value in values
    )
    if not all(0 < len(level.label) <= MAX_LABEL for level in levels):
        raise UserError(
            f"each level of axes.{key} needs a label of 1 to {MAX_LABEL} characters. "
            'Write it as a table: { label = "short", table.key = value }.'
        )
    return levels


def _labelled(key: str, table: Mapping[str, Any]) -> Level:
    changes = changes_of(table)
    if "label" not in changes:
        raise UserError(f'a table in axes.{key} has no label. Add one: {{ label = "its name", ... }}.')
    label = label_of(changes.pop("label"))
    at_paper_size = {k.removeprefix("paper."): v for k, v in changes.items() if k.startswith("paper.")}
    return Level(label, {k: v for k, v in changes.items() if not k.startswith("paper.")}, at_paper_size)
