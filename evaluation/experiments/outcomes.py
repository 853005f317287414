"""What has become of each cell, and the cells that differ in their seed alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from decoding.departures import published_method
from evaluation.experiments.cells import Cell
from evaluation.experiments.planning import CELLS_FOLDER, Planned
from evaluation.experiments.worker import RESULTS_FILE
from studyio.files import read_json

Status = Literal["finished", "failed", "impossible", "not run"]


@dataclass(frozen=True)
class Outcome:
    """`run` is the run folder within --out. `results` is empty unless the cell has finished."""

    cell: Cell
    status: Status
    reason: str
    run: str
    results: Mapping[str, Any]

    @property
    def additions(self) -> list[str] | None:
        """Ours to the published method. None where the recipe is from no paper."""
        if self.results:
            return self.results["additions"] if self.results["published_method"] else None
        method = published_method(self.cell.recipe)
        return [each.name for each in method.additions] if method else None


def outcome_of(planned: Planned, failures: Mapping[str, str]) -> Outcome:
    """`failures` is by run folder."""
    if planned.job is None:
        return Outcome(planned.cell, "impossible", planned.obstacle, "", {})
    folder = Path(planned.job.folder)
    run = f"{CELLS_FOLDER}/{folder.name}"
    if planned.is_finished:
        return Outcome(planned.cell, "finished", "", run, read_json(folder / RESULTS_FILE))
    reason = failures.get(planned.job.folder, "")
    return Outcome(planned.cell, "failed" if reason else "not run", reason, run, {})


def by_levels(outcomes: Sequence[Outcome]) -> list[list[Outcome]]:
    groups: dict[tuple[str, ...], list[Outcome]] = {}
    for outcome in outcomes:
        groups.setdefault(tuple(outcome.cell.labels.values()), []).append(outcome)
    return list(groups.values())


def joint_additions(outcomes: Sequence[Outcome]) -> list[str] | None:
    """Those that any of them has. None where none is from a paper."""
    known = [additions for outcome in outcomes if (additions := outcome.additions) is not None]
    return list(dict.fromkeys(name for additions in known for name in additions)) if known else None


def joint_verdict(seeds: Sequence[Outcome]) -> str:
    """The least favourable one: a score is above its controls only if it is so with every seed."""
    verdicts = {outcome.results["verdict"] for outcome in seeds if outcome.results}
    return next((each for each in ("leak", "not-above-controls", "above-controls") if each in verdicts), "")
