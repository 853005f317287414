"""The grid file: what varies, what all cells share, and which tables to make."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from evaluation.experiments.axes import Axis, Changes, changes_of, find_axis, label_of, read_axes
from evaluation.experiments.ladders import LadderSettings, ladder_axis
from evaluation.experiments.measures import PARTS, SCORE, check_measure, parts_for
from evaluation.experiments.published import Figure, PublishedSettings, read_published
from studyio.errors import UserError
from studyio.files import check_format_version
from studyio.settings import Settings, find_toml, folded, read_toml, validate

FORMAT_VERSION = 1
MAX_CELLS, MAX_TABLES = 1000, 50
BUILT_IN = Path(__file__).with_name("grids")
# The columns of the CSV files beside those of the axes.
_TAKEN = {
    *PARTS,
    "measure",
    "value",
    "verdict",
    "status",
    "reason",
    "simulated",
    "run",
    "unit",
    "difference",
    "p",
}


class _TableSettings(Settings):
    title: str = ""
    measure: str = SCORE
    by: tuple[str, ...] = ()
    one_for_each: tuple[str, ...] = ()
    note: str = ""


class _GridSettings(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    format_version: int = FORMAT_VERSION
    description: str = ""
    citation: str = ""
    note: str = ""
    recipe: str | None = None
    folds: int | None = Field(None, ge=1, le=100)
    seeds: tuple[int, ...] = ()
    settings: dict[str, Any] = Field(default_factory=dict)
    paper: dict[str, Any] = Field(default_factory=dict)
    axes: dict[str, Any] = Field(default_factory=dict)
    ladder: LadderSettings | None = None
    # False leaves the paired tests out.
    compare: str | bool = True
    baseline: Any = None
    tables: tuple[_TableSettings, ...] = Field((_TableSettings(),), min_length=1, max_length=MAX_TABLES)
    published: tuple[PublishedSettings, ...] = ()


@dataclass(frozen=True)
class WantedTable:
    """It is cut into one for each combination of `one_for_each`, which names axes and parts."""

    title: str
    measure: str
    parts: tuple[str, ...]
    one_for_each: tuple[str, ...]
    note: str


@dataclass(frozen=True)
class Grid:
    """Paired tests run along the axis that `compare` names: each level against `baseline`, or all pairs.

    On a ladder, each rung is tested against the one below it.
    """

    path: Path
    description: str
    citation: str
    note: str
    shared: Changes
    at_paper_size: Changes
    axes: tuple[Axis, ...]
    is_ladder: bool
    seeds: tuple[Any, ...]
    compare: str | None
    baseline: str | None
    tables: tuple[WantedTable, ...]
    published: tuple[Figure, ...]

    def __post_init__(self) -> None:
        if len(set(map(str, self.seeds))) < len(self.seeds):
            raise UserError("'seeds' has a seed twice. Keep one.")
        if self.n_cells > MAX_CELLS:
            raise UserError(
                f"that makes {self.n_cells:,} cells, and the limit is {MAX_CELLS:,}. "
                "Shorten an axis, or split the grid."
            )

    @property
    def name(self) -> str:
        return label_of(self.path.stem)

    @property
    def n_cells(self) -> int:
        return math.prod(len(axis.levels) for axis in self.axes) * max(len(self.seeds), 1)


@contextmanager
def naming(where: object) -> Iterator[None]:
    """Says where a mistake is, in front of what it is."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{where}: {error}") from None


def built_in_grids() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_grid(name_or_path: str | Path) -> Grid:
    path = find_toml(name_or_path, BUILT_IN, "grid")
    values = read_toml(path)
    versions = [value for key, value in values.items() if folded(key) == "format_version"]
    check_format_version(versions[0] if versions else FORMAT_VERSION, FORMAT_VERSION, path)
    written = validate(_GridSettings, values, name_or_path)
    with naming(name_or_path):
        return _grid(path, written)


def _grid(path: Path, written: _GridSettings) -> Grid:
    axes, seeds = [], list(written.seeds)
    with naming("ladder"):
        ladder = [ladder_axis(written.ladder)] if written.ladder else []
    for axis in read_axes(written.axes, _TAKEN, ladder):
        if axis.key in ("seed", "seeds") and all("seed" in level.changes for level in axis.levels):
            seeds += [level.changes["seed"] for level in axis.levels]
        elif axis.name in _TAKEN or axis.name == "seed":
            raise UserError(f"'{axis.name}' is a column of the results. Give that axis another name.")
        elif seeds and "seed" in axis.keys_set:
            raise UserError(f"the axis '{axis.name}' sets the seed, and so does 'seeds'. Set it in one.")
        else:
            axes.append(axis)
    compared = next((axis for axis in axes if "recipe" in axis.keys_set), axes[0] if axes else None)
    with naming("compare"):
        if written.compare is not True:
            compared = find_axis(written.compare, axes) if written.compare else None
    with naming("baseline"):
        baseline = compared.label(written.baseline) if compared and written.baseline is not None else None
    tables, figures = [], []
    for number, table in enumerate(written.tables, start=1):
        with naming(f"table {number}"):
            tables.append(_table(table, axes))
    for number, entry in enumerate(written.published, start=1):
        with naming(f"published {number}"):
            figures += read_published(entry, axes)
    shared = changes_of(written.model_dump(include={"recipe", "folds"}, exclude_none=True) | written.settings)
    return Grid(
        path,
        description=label_of(written.description),
        citation=label_of(written.citation),
        note=label_of(written.note),
        shared=shared,
        at_paper_size=changes_of(written.paper),
        axes=tuple(axes),
        is_ladder=written.ladder is not None,
        seeds=tuple(seeds),
        compare=compared.name if compared else None,
        baseline=baseline,
        tables=tuple(tables),
        published=tuple(figures),
    )


def _table(written: _TableSettings, axes: list[Axis]) -> WantedTable:
    measure = check_measure(written.measure)
    parts = parts_for(measure, [folded(part) for part in written.by])
    cuts = [
        folded(key) if folded(key) in parts else find_axis(key, axes).name for key in written.one_for_each
    ]
    return WantedTable(label_of(written.title), measure, parts, tuple(cuts), label_of(written.note))
