"""A grid's cells: each is one resolved recipe, with one seed."""

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from decoding.recipe import SIZE_TABLES, Recipe, checked_size, load_recipe
from evaluation.experiments.axes import Axis, Changes, Level, changes_of, find_axis, label_of
from evaluation.experiments.grid import Grid, naming
from studyio.errors import UserError, suggest
from studyio.settings import with_overrides

# What `--quick` puts in place of the grid's own settings.
QUICK = {"training.epochs": 1, "split.folds": 1, "split.test_share": 0.2, "scoring.sound_trials": 2}


@dataclass(frozen=True)
class Cell:
    """`labels` has its level on each axis, by the axis's name."""

    labels: Mapping[str, str]
    recipe: Recipe
    title: str


def cells_of(
    grid: Grid,
    *,
    size: str = "small",
    overrides: Sequence[str] = (),
    only: Sequence[str] = (),
    quick: bool = False,
) -> list[Cell]:
    """`overrides` and `only` are as `--set` and `--only` take them. A mistake in any cell is refused here."""
    size = checked_size(size)
    if grid.is_ladder and size == "small":  # A ladder starts from the published method.
        size = "scaled"
    typed = changes_of(with_overrides({}, overrides))
    for axis in grid.axes:
        if fixed := sorted(axis.keys_set & set(typed)):
            raise UserError(
                f"--set {fixed[0]}: the grid varies that along its axis '{axis.name}'. Choose levels with "
                f'--only "{axis.name}={axis.labels[0]}", or change a copy of {grid.path}.'
            )
    grid = replace(grid, axes=_narrowed(grid.axes, only))
    if "seed" in typed:
        with naming("--set seeds"):
            grid = replace(grid, seeds=_listed(typed.pop("seed")))
    axes, seeds = grid.axes, grid.seeds[:1] if quick else grid.seeds
    cells = []
    for levels in itertools.product(*(axis.levels for axis in axes)):
        labels = {axis.name: level.label for axis, level in zip(axes, levels, strict=True)}
        for seeded in [{"seed": seed} for seed in seeds] or [{}]:
            title = title_of(labels | (seeded if len(seeds) > 1 else {})) or grid.name
            with naming(f"{grid.path.name}, in the cell {title}"):
                recipe = _recipe(grid, levels, size, seeded | (QUICK if quick else {}) | typed)
            cells.append(Cell(labels, recipe, title))
    return cells


def title_of(labels: Mapping[str, Any]) -> str:
    """A number alone says little, so it gets the name of its axis."""
    return ", ".join(
        f"{name.removeprefix('n_')} {label}"
        if re.fullmatch(r"[-\d. e]+|true|false|none", str(label))
        else str(label)
        for name, label in labels.items()
    )


def _listed(seeds: Any) -> tuple[Any, ...]:
    """`--set seeds=0,1` arrives as text."""
    return tuple(seeds) if isinstance(seeds, list) else tuple(each.strip() for each in str(seeds).split(","))


def _narrowed(axes: Sequence[Axis], only: Sequence[str]) -> tuple[Axis, ...]:
    kept: dict[str, set[str]] = {}
    for choice in only:
        name, equals, listed = choice.partition("=")
        with naming(f"--only {choice}"):
            if not equals:
                raise UserError("write it as AXIS=LEVEL, such as --only recipe=ctc,rnnt.")
            axis = find_axis(name, axes)
            is_one_label = label_of(listed).casefold() in map(str.casefold, axis.labels)
            labels = map(axis.label, [listed] if is_one_label else listed.split(","))
            kept.setdefault(axis.name, set()).update(labels)
    return tuple(
        replace(
            axis, levels=tuple(each for each in axis.levels if each.label in kept.get(axis.name, axis.labels))
        )
        for axis in axes
    )


def _recipe(grid: Grid, levels: Sequence[Level], size: str, last: Changes) -> Recipe:
    layers = [Level("", grid.shared, grid.at_paper_size), *levels, Level("", last)]
    for layer in layers:
        size = str(layer.changes.get("size", size))
    changes: Changes = {}
    for layer in layers:
        changes |= layer.changes | (layer.at_paper_size if "paper" in SIZE_TABLES[checked_size(size)] else {})
    changes.pop("size", None)
    if "recipe" not in changes:
        near = [key for key in changes if "'recipe'" in suggest(key, ["recipe"])]
        fix = (
            f"Did you mean 'recipe' for '{near[0]}'?"
            if near
            else 'Add recipe = "NAME", or an axis of recipes.'
        )
        raise UserError(f"no recipe is named. {fix}")
    name = str(changes.pop("recipe"))
    beside_grid = grid.path.parent / name
    source: str | Path = beside_grid if beside_grid.is_file() else name
    try:
        return load_recipe(source, size, [f"{key}={_as_toml(value)}" for key, value in changes.items()])
    except UserError as error:
        raise UserError(str(error).removeprefix(f"{source} with its --set values: ")) from None


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)
