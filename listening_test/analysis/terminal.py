"""Results on the terminal. The longer breakdowns are left to the report."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from listening_test.analysis import layout
from listening_test.analysis.measures import Summary

_MAX_PAIRS_SHOWN = 15


def _plain(cell: str) -> Text:
    """Neither markup nor an escape code in a name is acted on."""
    return Text(cell.replace("\x1b", "\\x1b"))


def print_results(summary: Summary) -> None:
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 160)

    def show(table: layout.TextTable) -> None:
        shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for index, name in enumerate(table.columns):
            shown.add_column(
                Text(name), justify="left" if index < table.n_names else "right", overflow="fold"
            )
        for row in table.rows:
            shown.add_row(*map(_plain, row))
        console.print(shown)

    console.print(f"{summary['title']} ({summary['method']})", style="bold")
    if summary["simulated"]:
        console.print(layout.SIMULATED_NOTICE)
    console.print(_plain("\n".join([*layout.overview(summary), *summary["warnings"]])))
    if summary["exclusions"]:
        console.print()
        show(layout.exclusions_table(summary))
    if summary["n_votes"] and not summary["n_votes_kept"]:
        console.print("\nEvery rater is excluded. Add --no-screen to see their votes all the same.")
    for measure in summary["measures"].values():
        console.print(_plain(f"\n{measure['label']}" + " (simulated)" * summary["simulated"]), style="bold")
        show(layout.conditions_table(measure))
        console.print("\n".join([layout.measure_note(measure), *layout.verdicts(measure)]))
        if len(measure["conditions"]) > 1 and summary["n_raters_kept"] > 1:
            console.print(f"\n{layout.comparisons_note(measure)}")
            if 0 < len(measure["comparisons"]) <= _MAX_PAIRS_SHOWN:
                show(layout.comparisons_table(measure))
