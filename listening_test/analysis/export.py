"""Write results to a folder: the report, its plots, the JSON and the CSV tables."""

import re
from pathlib import Path

from listening_test.analysis.export_rows import export_tables
from listening_test.analysis.plots import plots
from listening_test.analysis.report import write_report
from listening_test.analysis.sharing import PRIVATE_TABLES, shareable
from listening_test.analysis.summary import Results
from studyio.errors import UserError
from studyio.files import is_occupied, write_json, writing_file
from studyio.tables import write_csv


def export_results(results: Results, out: Path, *, overwrite: bool = False, to_share: bool = False) -> Path:
    """Returns the report's path. `overwrite` replaces files of the same names, and leaves others."""
    if out.is_file():
        raise UserError(f"{out} is a file. Name a folder for --out.")
    if is_occupied(out) and not overwrite:
        raise UserError(f"{out} is not empty. Choose a new folder for --out, or add --overwrite.")
    if results.source.is_file() and results.source.resolve().parent == out.resolve():
        raise UserError(
            f"{out} holds the votes, which the export could replace. Choose a new folder for --out."
        )
    if to_share:
        results = shareable(results)
        if private := [name for name in PRIVATE_TABLES if (out / f"{name}.csv").exists()]:
            raise UserError(
                f"{out} holds {private[0]}.csv, which is not for sharing. Choose a new folder for --out."
            )
    drawn = plots(results.summary)
    for name, png in drawn.items():
        stem = re.sub(r"[^\w-]+", "_", name)[:60]
        with writing_file(out / f"{stem}.png") as draft:
            draft.write_bytes(png)
    for name, (columns, rows) in export_tables(results).items():
        write_csv(out / f"{name}.csv", columns, rows)
    write_json(out / "results.json", results.summary)
    write_report(out / "report.html", results, drawn)
    return out / "report.html"
