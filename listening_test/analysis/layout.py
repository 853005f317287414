"""Results as sentences and tables of text, which the terminal and the HTML report both show."""

from dataclasses import dataclass
from typing import Any

from listening_test.analysis.measures import MAX_COMPARED, Summary
from listening_test.names import natural_order
from listening_test.sample_size import ALPHA
from studyio.clips import DECODED, MISMATCHED

SIMULATED_NOTICE = (
    "Simulated: these clips were decoded from simulated EEG, and say nothing about real brains."
)
_COUNTS = {"Votes": "n", "Raters": "n_raters", "Items": "n_items"}


@dataclass(frozen=True)
class TextTable:
    """The first `n_names` columns hold names, and the rest numbers."""

    columns: list[str]
    rows: list[list[str]]
    n_names: int = 1


def _number(value: float | None, measure: Summary) -> str:
    if value is None:
        return "-"
    return f"{value:.1%}" if measure["is_fraction"] else f"{value:.2f}"


def _interval(estimate: Summary, measure: Summary) -> str:
    return " to ".join(_number(end, measure) for end in estimate["ci95"] or [None])


def _p(test: Summary) -> str:
    if test["p_holm"] is None:
        return "-"
    return ("<0.001" if test["p_holm"] < 0.001 else f"{test['p_holm']:.3f}") + " *" * test["significant"]


def overview(summary: Summary) -> list[str]:
    lines = []
    if progress := summary.get("progress"):
        fewest, most = progress["answers_per_trial"]
        lines += [
            f"Raters: {progress['started']} started, {progress['finished']} finished"
            + f", {progress['turned_away']} turned away" * bool(progress["turned_away"])
            + f", {progress['waiting']} invited and yet to start" * bool(progress["waiting"])
            + f", {progress['erased']} erased" * bool(progress["erased"])
            + f". Answers to each of the {progress['trials']} trials: {fewest} to {most}."
            + " The survey is closed." * progress["closed"]
        ]
    if not summary["n_votes"]:
        return [*lines, "There are no votes yet."]
    lines.append(
        f"Votes: {summary['n_votes']:,}, of which {summary['n_votes_kept']:,} count. "
        f"Raters who count: {summary['n_raters_kept']}. Excluded: {len(summary['excluded_raters'])}."
    )
    if summary["n_raters_kept"] == 1:
        lines.append("Intervals and tests need two raters or more.")
    return lines


def verdicts(measure: Summary) -> list[str]:
    """Whether listeners tell each decoder from its own output for mismatched EEG."""
    lines = []
    for test in measure["comparisons"]:
        decoder, control = sorted((test["first"], test["second"]), key=lambda name: name.endswith(MISMATCHED))
        if control != (MISMATCHED if decoder == DECODED else f"{decoder} {MISMATCHED}") or test["p"] is None:
            continue
        is_ahead = ((test["difference"] > 0) == (decoder == test["first"])) != measure["lower_is_better"]
        outcome = "is better than" if test["significant"] and is_ahead else "is not shown to be better than"
        lines.append(f"{decoder} {outcome} its control, {control} (corrected p {_p(test).rstrip(' *')}).")
    return lines


def measure_note(measure: Summary) -> str:
    parts = ["Intervals and tests allow for both raters and items."]
    if any(estimate["n_items"] == 1 for estimate in measure["conditions"].values()):
        parts.append("A condition with one item is not tested, and its interval holds for that item alone.")
    if (share := measure["item_share"]) is not None:
        limit, other = ("items", "raters") if measure["limited_by"] == "items" else ("raters", "items")
        parts.append(
            f"The {limit} limit this study ({max(share, 1 - share):.0%} of the variance): "
            f"more {limit} would help more than more {other}."
        )
    if measure["chance"] is not None:
        parts.append(f"Chance is {measure['chance']:.1%}.")
    if measure["agreement"] is not None:
        parts.append(f"Rater agreement (Krippendorff's alpha): {measure['agreement']:.2f}.")
    return " ".join(parts)


def conditions_table(measure: Summary) -> TextTable:
    rows = []
    for name, estimate in measure["conditions"].items():
        row = {"Condition": name, "Mean": _number(estimate["mean"], measure)}
        row["95% interval"] = _interval(estimate, measure)
        if "bias_corrected" in estimate:
            row["Bias-corrected"] = _number(estimate["bias_corrected"], measure)
        if "against_chance" in estimate:
            row["p against chance"] = _p(estimate["against_chance"])
        rows.append(row | {name: str(estimate[key]) for name, key in _COUNTS.items()})
    return TextTable(list(rows[0]), [list(row.values()) for row in rows])


def comparisons_note(measure: Summary) -> str:
    tests = measure["comparisons"]
    if len(measure["conditions"]) > MAX_COMPARED and not tests:
        return f"Pairs are tested for up to {MAX_COMPARED} conditions."
    n_significant = sum(test["significant"] for test in tests)
    found = f"{n_significant} of {len(tests)} pairs differ (* p < {ALPHA})"
    n_unpaired, n_untested = (
        sum(not test["paired"] for test in tests),
        sum(test["p"] is None for test in tests),
    )
    return (
        f"Tests over raters and items, Holm-corrected: {found}."
        + f" In {n_unpaired}, no rater heard both, so the test is unpaired." * bool(n_unpaired)
        + f" {n_untested} could not be tested, for want of two raters and two items." * bool(n_untested)
    )


def comparisons_table(measure: Summary) -> TextTable:
    rows = [
        [
            *(test["first"], test["second"], _number(test["difference"], measure)),
            *(_interval(test, measure), str(test["n_raters"]), _p(test)),
        ]
        for test in measure["comparisons"]
    ]
    return TextTable(["First", "Second", "Difference", "95% interval", "Raters", "Corrected p"], rows, 2)


def groups_in(breakdown: dict[str, dict[str, Any]]) -> list[str]:
    return sorted({group for groups in breakdown.values() for group in groups}, key=natural_order)


def breakdown_table(measure: Summary, by: str) -> TextTable:
    """`by` is "word" or "subject". A cell is the mean, and the number of votes."""
    breakdown = measure[f"by_{by}"]

    def cell(estimate: Summary | None) -> str:
        return f"{_number(estimate['mean'], measure)} ({estimate['n']})" if estimate else "-"

    rows = [[group, *(cell(one.get(group)) for one in breakdown.values())] for group in groups_in(breakdown)]
    return TextTable([f"{by.capitalize()} (votes)", *breakdown], rows)


def exclusions_table(summary: Summary) -> TextTable:
    rows = [[rater, "; ".join(reasons)] for rater, reasons in summary["exclusions"].items()]
    return TextTable(["Excluded rater", "Reason"], rows, 2)


def questionnaire_table(summary: Summary) -> TextTable:
    rows = [
        [name, ", ".join(f"{answer}: {count:g}" for answer, count in counts.items())]
        for name, counts in summary["questionnaire"].items()
    ]
    return TextTable(["Question", "Answers"], rows, 2)
