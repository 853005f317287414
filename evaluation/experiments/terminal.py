"""What the `experiment` command prints."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.cells import cell_len

from evaluation.experiments.experiment import Request, planned_cells
from evaluation.experiments.grid import BUILT_IN, built_in_grids, load_grid
from evaluation.experiments.report import PAGE_FILE, Report
from studyio.phrases import counted

# Longer output is left to the page.
_MOST_ROWS = 150


def aligned(rows: Sequence[Sequence[object]]) -> str:
    """Columns of text, in which a Chinese character is two wide."""
    lines = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)
        ).rstrip()
        for line in lines
    )


def list_grids() -> dict[str, Any]:
    grids = [load_grid(BUILT_IN / f"{name}.toml") for name in built_in_grids()]
    return {"grids": [{"name": g.name, "n_cells": g.n_cells, "description": g.description} for g in grids]}


def grids_in_short(listed: Mapping[str, Any]) -> str:
    table = aligned([("Grid", "Cells", "Shows"), *(tuple(grid.values()) for grid in listed["grids"])])
    return (
        f"{table}\n\n`eegspeech experiment NAME --dry-run` lists a grid's cells, and says where its file is."
    )


def list_cells(request: Request, study: Path | None, out: Path | None) -> dict[str, Any]:
    grid, planned = planned_cells(request, study, out or Path())
    cells = [
        {
            "levels": dict(each.cell.labels),
            "recipe": each.cell.recipe.name,
            "seed": each.cell.recipe.seed,
            "status": "impossible"
            if each.obstacle
            else "finished"
            if out and each.is_finished
            else "not run",
            "reason": each.obstacle or None,
        }
        for each in planned
    ]
    return {"grid": grid.name, "file": grid.path, "description": grid.description, "cells": cells}


def cells_in_short(listed: Mapping[str, Any]) -> str:
    cells = listed["cells"]
    rows = [
        {"recipe": cell["recipe"], **cell["levels"], "seed": cell["seed"]}
        | {"status": ": ".join(filter(None, (cell["status"], cell["reason"])))}
        for cell in cells
    ]
    n_left = sum(cell["status"] == "not run" for cell in cells)
    table = aligned([list(rows[0]), *(list(row.values()) for row in rows)])
    return f"{table}\n\n{counted(len(cells), 'cell')}, {n_left} to run. The grid is {listed['file']}"


def in_short(report: Report, out: Path) -> str:
    blocks, n_rows = [], 0
    for table in report.tables:
        if (n_rows := n_rows + len(table.rows)) > _MOST_ROWS:
            blocks.append(f"{table.title}: see the page.")
        else:
            rows = [aligned([table.columns, *table.rows])] if table.rows else []
            blocks.append("\n".join([table.title, *rows, *table.notes]))
    return "\n\n".join([*blocks, "\n".join([*report.paragraphs, f"Report: {out / PAGE_FILE}"])])
