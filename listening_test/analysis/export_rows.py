"""Results as rows for a spreadsheet."""

from collections.abc import Iterator

import pandas as pd

from listening_test.analysis.measures import Summary
from listening_test.analysis.summary import Results

Rows = list[list[object]]

_MEAN_COLUMNS = ["measure", "condition", "word", "subject", "mean", "ci95_low", "ci95_high", "n", "n_raters"]
_PAIR_COLUMNS = [
    "measure",
    "first",
    "second",
    "difference",
    "ci95_low",
    "ci95_high",
    "n_raters",
    "p",
    "p_holm",
    "n_items",
    "paired",
]


def cells(table: pd.DataFrame) -> Rows:
    return table.astype(object).where(table.notna(), "").to_numpy().tolist()


def export_tables(results: Results) -> dict[str, tuple[list[str], Rows]]:
    """{file stem: (columns, rows)}."""
    summary = results.summary
    pairs = [
        {"measure": name} | _flat(test)
        for name, measure in summary["measures"].items()
        for test in measure["comparisons"]
    ]
    derived = {
        "means": pd.DataFrame(
            _means(summary), columns=[*_MEAN_COLUMNS, "bias_corrected", "chance", "n_items"]
        ),
        "comparisons": pd.DataFrame(pairs, columns=_PAIR_COLUMNS),
    }
    labelled = {name: table.assign(simulated=summary["simulated"]) for name, table in derived.items()}
    return {name: (list(table), cells(table)) for name, table in (results.tables | labelled).items()}


def payments(results: Results) -> pd.DataFrame:
    """Everyone who consented. Approving is left to the owner for all who were excluded or did not finish."""
    raters = results.tables["raters"].query("status != 'invited'")
    is_plain = (raters["status"] == "finished") & (raters["excluded_for"] == "")
    decided = raters.assign(payment=is_plain.map({True: "approve", False: "review"}))
    return decided[
        ["participant", "rater", "payment", "status", "trials", "minutes", "completion_code", "excluded_for"]
    ]


def _flat(estimate: Summary) -> Summary:
    low, high = estimate["ci95"] or (None, None)
    return estimate | {"ci95_low": low, "ci95_high": high}


def _means(summary: Summary) -> Iterator[Summary]:
    for name, measure in summary["measures"].items():
        for condition, estimate in measure["conditions"].items():
            row = {"measure": name, "condition": condition, "chance": measure["chance"]}
            yield row | _flat(estimate)
            for by in ("word", "subject"):
                for group, part in measure[f"by_{by}"].get(condition, {}).items():
                    yield row | {by: group} | _flat(part)
