"""Summarise votes by each measure that a method gives: scores, intelligibility, error rates, preference."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from listening_test.analysis.statistics import (
    against_zero,
    estimate,
    krippendorff_alpha,
    paired_tests,
    rater_means,
    with_holm,
)
from listening_test.names import natural_order
from listening_test.settings import Method

Summary = dict[str, Any]

MAX_COMPARED = 100
MAX_GROUPS = 200


@dataclass(frozen=True)
class Measure:
    """`value` and `weight` name columns of the votes. `answer` is the column that raters may agree on."""

    name: str
    label: str
    value: str
    limits: tuple[float, float]
    weight: str | None = None
    answer: str | None = None
    chance: float | None = None


def measures_of(method: Method, scale: tuple[float, float], n_choices: int = 0) -> list[Measure]:
    """The first is the one that results lead with."""
    if method is Method.MUSHRA:
        return [Measure("mushra", "MUSHRA score", "score", scale, answer="score")]
    if method is Method.AB:
        return [Measure("preference", "Preference", "preference", (0, 1), answer="preference", chance=0.5)]
    if method is Method.TRANSCRIPTION:
        return [
            Measure("wer", "Word error rate", "word_errors", (0, np.inf), weight="words"),
            Measure("cer", "Character error rate", "character_errors", (0, np.inf), weight="characters"),
        ]
    measures = (
        [Measure("mos", "Mean opinion score", "score", scale, answer="score")] if method.asks_mos else []
    )
    if method.asks_word:
        chance = 1 / n_choices
        measures.append(
            Measure("intelligibility", "Intelligibility", "correct", (0, 1), None, "word", chance)
        )
    return measures


def summarise(votes: pd.DataFrame, measure: Measure) -> Summary:
    values = votes.assign(value=votes[measure.value], weight=votes[measure.weight] if measure.weight else 1)
    is_paired = "against" in values
    # An A/B answer is a vote on both of its clips.
    both = values
    if is_paired:
        both = pd.concat([values, values.assign(condition=values["against"], value=1 - values["value"])])
    conditions = _by(both, "condition", measure)
    best_first = sorted(conditions, key=lambda name: conditions[name]["mean"], reverse=not measure.weight)
    summary: Summary = {
        "label": measure.label,
        "is_fraction": measure.value != "score",
        "lower_is_better": measure.weight is not None,
        "limits": list(measure.limits),
        "chance": measure.chance,
        "conditions": {name: conditions[name] for name in best_first},
        "by_word": _breakdown(both, "text", measure, best_first),
        "by_subject": _breakdown(both, "subject", measure, best_first),
        "comparisons": [],
        "agreement": _agreement(values, measure),
    }
    if is_paired:
        summary["comparisons"] = _duels(values, measure)
    elif len(best_first) <= MAX_COMPARED:
        summary["comparisons"] = paired_tests(values, best_first)
    if measure.chance is not None:
        means = rater_means(both, "condition")
        tests = with_holm([against_zero(means[name].to_numpy() - measure.chance) for name in best_first])
        for name, test in zip(best_first, tests, strict=True):
            conditions[name]["against_chance"] = test
    return summary


def _by(values: pd.DataFrame, column: str, measure: Measure) -> dict[str, Summary]:
    is_share = measure.chance is not None
    groups = sorted(values.groupby(column), key=lambda group: natural_order(group[0]))
    return {name: estimate(rows, measure.limits, is_share=is_share) for name, rows in groups}


def _breakdown(values: pd.DataFrame, column: str, measure: Measure, conditions: list[str]) -> Summary:
    """{condition: {word or subject: estimate}}. Conditions stay apart, so no control lifts a decoder."""
    known = values[values[column] != ""]
    if known[column].nunique() > MAX_GROUPS:
        return {}
    groups = dict(list(known.groupby("condition")))
    return {name: _by(groups[name], column, measure) for name in conditions if name in groups}


def _duels(values: pd.DataFrame, measure: Measure) -> list[Summary]:
    """Each A/B pair: the share that preferred the first, and its lead over the second."""
    tests = []
    for (first, second), rows in values.groupby(["condition", "against"]):
        lead = 2 * rows.groupby("rater")["value"].mean().to_numpy() - 1
        share = estimate(rows, measure.limits, is_share=True)
        tests.append({"first": first, "second": second, "preference": share} | against_zero(lead))
    return with_holm(tests)


def _agreement(values: pd.DataFrame, measure: Measure) -> float | None:
    unit = [column for column in ("condition", "item", "against") if column in values]
    # A rater who met a clip twice does not count as agreeing with themself.
    once = values.drop_duplicates([*unit, "rater"])
    answers = once[measure.answer] if measure.answer else once["value"] / once["weight"]
    return krippendorff_alpha(once.groupby(unit).ngroup(), answers, nominal=measure.answer == "word")


def confusion(votes: pd.DataFrame) -> dict[str, dict[str, dict[str, int]]]:
    """{condition: {word said: {word chosen: count}}}, without the zeros."""
    counts: dict[str, dict[str, dict[str, int]]] = {}
    for (condition, said, chosen), count in votes.groupby(["condition", "text", "word"]).size().items():
        counts.setdefault(condition, {}).setdefault(said, {})[chosen] = int(count)
    return counts
