"""Summarise votes by each measure that a method gives: scores, intelligibility, error rates, preference."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from listening_test.analysis.statistics import difference, estimate, krippendorff_alpha, with_holm
from listening_test.analysis.variance import GroupMeans
from listening_test.names import natural_order
from listening_test.settings import Method

Summary = dict[str, Any]

MAX_COMPARED = 100
MAX_GROUPS = 200
_SCORES = {
    Method.MUSHRA: "MUSHRA score",
    Method.CMOS: "Comparison mean opinion score",
    Method.DMOS: "Degradation mean opinion score",
    Method.SIMILARITY: "Speaker similarity",
}


@dataclass(frozen=True)
class Measure:
    """`value` and `weight` name columns of the votes. `answer` is the column that raters may agree on.

    With a `question`, the measure takes only the votes on that.
    """

    name: str
    label: str
    value: str
    limits: tuple[float, float]
    weight: str | None = None
    answer: str | None = None
    chance: float | None = None
    question: str | None = None


def measures_of(method: Method, scale: tuple[float, float], n_choices: int = 0) -> list[Measure]:
    """The first is the one that results lead with."""
    if method in _SCORES:
        return [Measure(str(method), _SCORES[method], "score", scale, answer="score")]
    if method is Method.ABX:
        return [Measure("discrimination", "Share told apart", "correct", (0, 1), chance=0.5)]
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
    if "same_rater_as" in values:
        values["rater"] = values["same_rater_as"]
    if "against" in values and measure.value == "correct":
        # In ABX, what is told apart is the pair.
        values["condition"] = _pair_names(values)
        del values["against"]
    is_paired = "against" in values
    # An answer on a pair is a vote on both of its clips.
    both = values
    if is_paired:
        mirrored = values.assign(condition=values["against"], value=sum(measure.limits) - values["value"])
        both = pd.concat([values, mirrored])
    groups = GroupMeans(both, both["condition"])
    conditions = _estimates(groups, measure)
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
        summary["comparisons"] = with_holm(
            [
                {"first": first, "second": second} | difference(groups, first, second)
                for first, second in itertools.combinations(best_first, 2)
            ]
        )
    if measure.chance is not None:
        tests = with_holm([difference(groups, name, measure.chance) for name in best_first])
        for name, test in zip(best_first, tests, strict=True):
            conditions[name]["against_chance"] = test
    return summary | _limit(summary["comparisons"], list(conditions.values()))


def _limit(comparisons: list[Summary], conditions: list[Summary]) -> Summary:
    """Whether more raters or more items would do more for the comparisons, or failing those for the means."""
    for estimates in (comparisons, conditions):
        if shares := [one["item_share"] for one in estimates if one["item_share"] is not None]:
            share = float(np.mean(shares))
            return {"limited_by": "items" if share > 0.5 else "raters", "item_share": share}
    return {"limited_by": "raters", "item_share": None}


def _pair_names(values: pd.DataFrame) -> pd.Series:
    return values["condition"] + " vs " + values["against"]


def _estimates(groups: GroupMeans, measure: Measure) -> dict[str, Summary]:
    names, is_share = sorted(groups.places, key=natural_order), measure.chance is not None
    return {name: estimate(groups, name, measure.limits, is_share=is_share) for name in names}


def _breakdown(values: pd.DataFrame, column: str, measure: Measure, conditions: list[str]) -> Summary:
    """{condition: {word or subject: estimate}}. Conditions stay apart, so no control lifts a decoder."""
    known = values[values[column] != ""]
    if known[column].nunique() > MAX_GROUPS:
        return {}
    groups = dict(list(known.groupby("condition")))
    return {
        name: _estimates(GroupMeans(groups[name], groups[name][column]), measure)
        for name in conditions
        if name in groups
    }


def _duels(values: pd.DataFrame, measure: Measure) -> list[Summary]:
    """Each pair: how the first did against the second, and its lead."""
    tests, is_share = [], measure.chance is not None
    for (first, second), rows in values.groupby(["condition", "against"]):
        lead = rows.assign(value=2 * rows["value"] - 1) if is_share else rows
        own = estimate(GroupMeans(rows, rows["condition"]), first, measure.limits, is_share=is_share)
        test = difference(GroupMeans(lead, lead["condition"]), first, 0.0)
        tests.append({"first": first, "second": second, "preference": own, "paired": True} | test)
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
