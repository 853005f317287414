"""Paired tests along one axis of a grid, corrected for how many there are."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from evaluation.experiments.grid import Grid
from evaluation.experiments.measures import MEASURES, SCORE, Results
from evaluation.experiments.outcomes import Outcome, by_levels, joint_additions, joint_verdict
from evaluation.experiments.published import Figure
from evaluation.metrics.error_rates import count_errors
from evaluation.statistics.paired_runs import Paired, Scores, main_scores, pair, sound_scores
from evaluation.statistics.verdict import ALPHA
from studyio.holm import holm

# With more levels, each is tested against the first alone.
MAX_LEVELS_IN_ALL_PAIRS = 8
_MEASURES_DIFFER = "their measures differ"


@dataclass(frozen=True)
class Comparison:
    """The `second` level against the `first`, where the other axes are at `labels`. Without `paired`, see `reason`."""

    labels: Mapping[str, str]
    first: str
    second: str
    verdicts: tuple[str, str]
    measure: str
    paired: Paired | None
    reason: str = ""
    published: tuple[Figure, ...] = ()
    # Of either level.
    additions: Sequence[str] | None = None
    p_holm: float = 1.0

    @property
    def p(self) -> float:
        """Two-sided."""
        assert self.paired is not None
        return min(1.0, 2 * min(self.paired.p_of_change(rise) for rise in (True, False)))

    @property
    def gain_percent(self) -> float:
        """Positive where the second is better, whichever way the measure runs."""
        assert self.paired is not None
        return self.paired.change_percent * (1 if MEASURES[self.measure].higher_is_better else -1)

    @property
    def has_two_measures(self) -> bool:
        return self.reason.startswith(_MEASURES_DIFFER)

    @property
    def conclusion(self) -> str:
        if self.paired is None:
            return f"not tested: {self.reason}"
        if "leak" in self.verdicts:
            return "not to be trusted: a leak"
        if not self.p_holm < ALPHA:
            return "no reliable difference"
        second_wins = (self.paired.change > 0) == MEASURES[self.measure].higher_is_better
        caveat = "" if self.verdicts[second_wins] == "above-controls" else ", but not above its controls"
        return f"{self.second if second_wins else self.first} is better{caveat}"


def compare_cells(grid: Grid, outcomes: Sequence[Outcome]) -> list[Comparison]:
    """On the main score, and on each measure of sound that the grid shows: those have a score for each trial."""
    if (axis := grid.compare) is None:
        return []
    groups: dict[tuple[tuple[str, str], ...], dict[str, list[Outcome]]] = {}
    for seeds in by_levels([outcome for outcome in outcomes if outcome.results]):
        labels = dict(seeds[0].cell.labels)
        level = labels.pop(axis)
        groups.setdefault(tuple(labels.items()), {})[level] = seeds
    found = []
    for measure in dict.fromkeys(
        [SCORE, *(t.measure for t in grid.tables if t.measure.startswith("speech."))]
    ):
        for others, levels in groups.items():
            for first, second in _pairs(list(levels), grid):
                key, paired, reason = _paired(measure, levels[first], levels[second])
                at = dict(others) | {axis: second}
                figures = [f for f in grid.published if f.gain and f.measure == key and f.belongs_to(at, {})]
                verdicts = joint_verdict(levels[first]), joint_verdict(levels[second])
                added = joint_additions([*levels[first], *levels[second]])
                found.append(
                    Comparison(
                        dict(others), first, second, verdicts, key, paired, reason, tuple(figures), added
                    )
                )
    corrected = iter(holm([each.p for each in found if each.paired]))
    return [replace(each, p_holm=next(corrected)) if each.paired else each for each in found]


def _pairs(levels: Sequence[str], grid: Grid) -> list[tuple[str, str]]:
    if (baseline := grid.baseline) is None and grid.is_ladder:
        return list(itertools.pairwise(levels))
    if baseline not in levels and len(levels) <= MAX_LEVELS_IN_ALL_PAIRS:
        return list(itertools.combinations(levels, 2))
    first = baseline if baseline and baseline in levels else levels[0]
    return [(first, level) for level in levels if level != first]


def _paired(
    measure: str, first: Sequence[Outcome], second: Sequence[Outcome]
) -> tuple[str, Paired | None, str]:
    """The measure that was used, and the paired scores or the reason why there are none."""
    both = [*first, *second]
    metrics = list(dict.fromkeys(outcome.results["metric"] for outcome in both))
    are_texts = len(metrics) > 1 and set(metrics) <= {"cer", "wer", "accuracy"}
    are_texts &= all("output" in outcome.results["trials"][0] for outcome in both)
    key = measure if measure != SCORE else "cer" if are_texts else metrics[0]
    if measure == SCORE and len(metrics) > 1 and not are_texts:
        return key, None, f"{_MEASURES_DIFFER} ({' and '.join(metrics)})"
    targets = {outcome.cell.recipe.target.kind for outcome in both if outcome.cell.recipe.target}
    if key in ("pearson_r", "rmse") and len(targets) > 1:
        return key, None, f"their targets differ ({' and '.join(sorted(targets))})"
    before, after = (
        {
            (*trial, str(outcome.cell.recipe.seed)): score
            for outcome in seeds
            for trial, score in _trial_scores(outcome.results, key).items()
        }
        for seeds in (first, second)
    )
    if not (before and after):
        return key, None, "one of them has no such measure"
    subjects = {row["trial"]: row["subject"] for outcome in first for row in outcome.results["trials"]}
    # Other folds and other seeds both train on trials that this one tests.
    is_crossed = len(first) > 1 or any(outcome.cell.recipe.split.folds > 1 for outcome in both)
    paired = pair(before, after, subjects, is_crossed)
    return key, paired, "" if paired else "they share no test trial"


def _trial_scores(results: Results, key: str) -> Scores:
    if key.startswith("speech."):
        return sound_scores(results, key.removeprefix("speech."))
    if key == results["metric"]:
        return main_scores(results)
    # A classifier, or a recogniser that is scored in words, meets one that is scored in characters.
    rows = results["trials"]
    counts = [count_errors(row["text"], row["output"], "characters") for row in rows]
    rescored = [
        row | {"score": n.rate, "weight": max(n.length, 1)} for row, n in zip(rows, counts, strict=True)
    ]
    return main_scores({"trials": rescored})
