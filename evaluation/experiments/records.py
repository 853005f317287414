"""The results for programs to read: one record for each score, each test and each cell."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from evaluation.experiments.comparisons import Comparison
from evaluation.experiments.grid import Grid
from evaluation.experiments.measures import PARTS, SCORE, Score, scores_of
from evaluation.experiments.outcomes import Outcome
from evaluation.experiments.published import Figure
from evaluation.experiments.tables import ALL, figures_for
from studyio.tables import write_csv

Record = dict[str, Any]
_CELL_KEYS = ("metric", "value", "ci95", "controls", "verdict", "simulated")


def cell_record(outcome: Outcome) -> Record:
    recipe = outcome.cell.recipe
    return {
        "levels": dict(outcome.cell.labels),
        "recipe": recipe.name,
        "size": recipe.size,
        "additions": outcome.additions or [],
        "seed": recipe.seed,
        "status": outcome.status,
        "reason": outcome.reason or None,
        "run": outcome.run or None,
    } | {key: outcome.results.get(key) for key in _CELL_KEYS}


def score_records(grid: Grid, outcomes: Sequence[Outcome], quick: bool) -> list[Record]:
    """Each cell's main score, and all that the grid's tables show of it. A cell without scores has one record."""
    wanted = [(SCORE, ()), *((table.measure, table.parts) for table in grid.tables)]
    parts = [part for part in PARTS if any(part in each for _, each in wanted)]
    records = []
    for outcome in outcomes:
        cell, results = outcome.cell, outcome.results
        scores = [score for each in wanted for score in scores_of(results, *each)] if results else []
        distinct = {(score.measure, *score.parts.items()): score for score in scores}
        for score in distinct.values() or [Score("", math.nan, None, {})]:
            low, high = score.ci95 or (None, None)
            records.append(
                {
                    "recipe": cell.recipe.name,
                    "size": cell.recipe.size,
                    **cell.labels,
                    "seed": cell.recipe.seed,
                }
                | {part: score.parts.get(part, ALL) for part in parts}
                | {"measure": score.measure, "value": score.value, "ci95_low": low, "ci95_high": high}
                | {
                    "verdict": results.get("verdict"),
                    "simulated": results.get("simulated"),
                    "trial_run": quick,
                }
                | _published(figures_for(grid, score.measure or SCORE, cell.labels, score.parts))
                | {"our_additions": "; ".join(outcome.additions or ())}
                | {"status": outcome.status, "reason": outcome.reason, "run": outcome.run}
                | {f"control_{name}": value for name, value in score.controls.items()}
            )
    return records


def comparison_record(comparison: Comparison, outcomes: Sequence[Outcome], quick: bool) -> Record:
    record: Record = {**comparison.labels, "level_a": comparison.first, "level_b": comparison.second}
    record |= {"measure": comparison.measure}
    if paired := comparison.paired:
        design, (low, high) = paired.design, paired.change_ci95
        record |= {"value_a": design.mean(paired.before), "value_b": design.mean(paired.after)}
        record |= {"difference": paired.change, "ci95_low": low, "ci95_high": high}
        record |= {"gain_percent": comparison.gain_percent, "unit": design.unit, "n_units": design.n_units}
        record |= {"p": comparison.p, "p_holm": comparison.p_holm}
    record |= dict(zip(("verdict_a", "verdict_b"), comparison.verdicts, strict=True))
    record |= {"conclusion": comparison.conclusion}
    record |= {"simulated": any(outcome.results.get("simulated") for outcome in outcomes), "trial_run": quick}
    return (
        record | _published(comparison.published) | {"our_additions": "; ".join(comparison.additions or ())}
    )


def write_records(path: Path, records: Sequence[Mapping[str, Any]]) -> None:
    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    columns = list(dict.fromkeys(key for record in sorted(records, key=len, reverse=True) for key in record))
    write_csv(path, columns, ([plain(record.get(column)) for column in columns] for record in records))


def _published(figures: Sequence[Figure]) -> Record:
    return {
        "published_other_data": " | ".join(figure.printed for figure in figures),
        "published_source": " | ".join(figure.source for figure in figures),
    }
