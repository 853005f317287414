"""Results as HTML, for the owner's page and for a file. Every value is escaped by the template."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from listening_test.analysis import layout
from listening_test.analysis.export_rows import cells
from listening_test.analysis.sharing import without_ids
from listening_test.analysis.summary import Results
from listening_test.names import natural_order
from studyio.pages import write_page

_MAX_CONFUSION_WORDS = 30
_MAX_TYPED_SHOWN = 500


def report_fragment(results: Results, plots: dict[str, bytes]) -> str:
    folder = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=folder, autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.get_template("report_body.html").render(_values(results, plots))


def write_report(path: Path, results: Results, plots: dict[str, bytes]) -> None:
    write_page(path, Path(__file__).with_name("report.html"), **_values(results, plots))


def _values(results: Results, plots: dict[str, bytes]) -> dict[str, Any]:
    results = without_ids(results)
    return {
        "summary": results.summary,
        "layout": layout,
        "plots": {
            name: "data:image/png;base64," + base64.b64encode(png).decode() for name, png in plots.items()
        },
        "matrices": _confusion_matrices(results.summary.get("confusion", {})),
        "raters": _text_table(results, "raters", list(results.tables["raters"])),
        "comments": _text_table(results, "comments", ["rater", "comment"], _MAX_TYPED_SHOWN),
        "typed": _text_table(results, "votes", ["rater", "condition", "text", "typed"], _MAX_TYPED_SHOWN),
    }


def _text_table(
    results: Results, name: str, columns: list[str], most: int | None = None
) -> layout.TextTable | None:
    table = results.tables.get(name, pd.DataFrame())
    if table.empty or not set(columns) <= set(table):
        return None
    if most:
        table = (table.sort_values("answered_at") if "answered_at" in table else table).tail(most)
    columns = [column for column in columns if table[column].ne("").any()]
    rows = [[str(cell) for cell in row] for row in cells(table[columns])]
    return layout.TextTable([column.replace("_", " ").capitalize() for column in columns], rows, len(columns))


def _confusion_matrices(confusion: dict[str, dict[str, dict[str, int]]]) -> dict[str, Any]:
    """{condition: (words chosen, {word said: [(count, share of its row)]})}."""
    matrices = {}
    for condition, by_said in confusion.items():
        words = sorted({*by_said, *layout.groups_in(by_said)}, key=natural_order)
        if len(words) <= _MAX_CONFUSION_WORDS:
            rows = {said: [by_said[said].get(word, 0) for word in words] for said in words if said in by_said}
            shaded = {said: [(count, count / sum(row)) for count in row] for said, row in rows.items()}
            matrices[condition] = (words, shaded)
    return matrices
