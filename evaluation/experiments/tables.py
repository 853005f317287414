"""A grid's tables: each score with its controls, its verdict and the published figures beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evaluation.experiments.axes import label_of
from evaluation.experiments.cells import title_of
from evaluation.experiments.grid import Grid, WantedTable
from evaluation.experiments.measures import MAIN, MEASURES, SCORE, Score, scores_of
from evaluation.experiments.outcomes import Outcome, by_levels, joint_additions, joint_verdict
from evaluation.experiments.published import Figure

ALL = "all"


@dataclass(frozen=True)
class Row:
    """`labels` has its axes and parts. `score` is the mean over the `seeds` that finished, if any did."""

    labels: Mapping[str, str]
    seeds: Sequence[Outcome]
    score: Score | None
    seed_sd: float | None
    published: Sequence[Figure]

    @property
    def verdict(self) -> str:
        return joint_verdict(self.seeds)

    @property
    def additions(self) -> list[str] | None:
        return joint_additions(self.seeds)

    @property
    def best_control(self) -> tuple[str, float] | None:
        if self.score is None:
            return None
        known = [(name, value) for name, value in self.score.controls.items() if np.isfinite(value)]
        best = max if MEASURES[self.score.measure].higher_is_better else min
        return best(known, key=lambda control: control[1], default=None)


@dataclass(frozen=True)
class ScoreTable:
    """`is_of_verdict`: its scores are the very ones that the verdicts rest on."""

    title: str
    note: str
    rows: Sequence[Row]
    is_of_verdict: bool

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(row.score.measure for row in self.rows if row.score))


def figures_for(
    grid: Grid, measure: str, labels: Mapping[str, str], parts: Mapping[str, str]
) -> list[Figure]:
    """Before a cell has run, its main measure is not known, and `measure` is SCORE."""
    measures = MAIN if measure == SCORE else [measure]
    return [f for f in grid.published if not f.gain and f.measure in measures and f.belongs_to(labels, parts)]


def score_tables(grid: Grid, outcomes: Sequence[Outcome]) -> list[ScoreTable]:
    tables = []
    for wanted in grid.tables:
        cut: dict[tuple[tuple[str, str], ...], list[Row]] = {}
        for seeds in by_levels(outcomes):
            for row in _rows(grid, wanted, seeds):
                fixed = tuple((name, row.labels[name]) for name in wanted.one_for_each)
                shown = {name: label for name, label in row.labels.items() if name not in wanted.one_for_each}
                cut.setdefault(fixed, []).append(replace(row, labels=shown))
        title = wanted.title or ("Scores" if wanted.measure == SCORE else MEASURES[wanted.measure].label)
        is_of_verdict = wanted.measure == SCORE and not wanted.parts
        for fixed, rows in (cut or {(): []}).items():
            full_title = f"{title}: {title_of(dict(fixed))}" if fixed else title
            tables.append(ScoreTable(full_title, wanted.note, rows, is_of_verdict))
    return tables


def _rows(grid: Grid, wanted: WantedTable, seeds: Sequence[Outcome]) -> list[Row]:
    labels = dict(seeds[0].cell.labels)
    if not (finished := [outcome for outcome in seeds if outcome.results]):
        published = figures_for(grid, wanted.measure, labels, {})
        return [Row(labels | dict.fromkeys(wanted.parts, ALL), seeds, None, None, published)]
    by_parts: dict[tuple[str, ...], list[Score]] = {}
    for outcome in finished:
        for score in scores_of(outcome.results, wanted.measure, wanted.parts):
            by_parts.setdefault(tuple(score.parts.get(part, "") for part in wanted.parts), []).append(score)
    rows = []
    for parts in _in_order(list(by_parts)):
        scores = by_parts[parts]
        shown = {name: label_of(part or ALL) for name, part in zip(wanted.parts, parts, strict=True)}
        sd = float(np.std([score.value for score in scores], ddof=1)) if len(scores) > 1 else None
        published = figures_for(grid, scores[0].measure, labels, scores[0].parts)
        rows.append(Row(labels | shown, seeds, _mean(scores), sd, published))
    return rows


def _in_order(parts: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """As they came, but with the row for all after the rows for each."""
    seen = [list(dict.fromkeys(column)) for column in zip(*parts, strict=True)]
    return sorted(
        parts, key=lambda each: [(not p, known.index(p)) for p, known in zip(each, seen, strict=True)]
    )


def _mean(scores: Sequence[Score]) -> Score:
    """The mean of the intervals' ends is no narrower than the interval of the mean."""
    first = scores[0]
    low, high = np.mean([score.ci95 or (np.nan, np.nan) for score in scores], axis=0).tolist()
    controls = {
        name: float(np.mean([score.controls[name] for score in scores if name in score.controls]))
        for name in first.controls
    }
    value = float(np.mean([score.value for score in scores]))
    return replace(first, value=value, ci95=(low, high) if first.ci95 else None, controls=controls)
