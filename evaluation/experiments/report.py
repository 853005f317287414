"""Write an experiment's files: CSV, Markdown, LaTeX, plots, and the page that shows them all."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evaluation.controls.permuted_pairs import PERMUTED_PAIRS
from evaluation.experiments import markup, records, wording
from evaluation.experiments.comparisons import compare_cells
from evaluation.experiments.grid import Grid
from evaluation.experiments.outcomes import Outcome
from evaluation.experiments.plots import plot_table
from evaluation.experiments.tables import ScoreTable, score_tables
from studyio.files import write_json, write_text, writing_folder
from studyio.pages import write_page
from studyio.phrases import some

FORMAT_VERSION = 1
SUMMARY_FILE, PAGE_FILE = "experiment.json", "report.html"
_MOST_WARNINGS = 12


@dataclass(frozen=True)
class Report:
    """`summary` is what `experiment.json` holds."""

    summary: dict[str, Any]
    paragraphs: Sequence[str]
    tables: Sequence[wording.Printed]


def write_report(
    out: Path, grid: Grid, outcomes: Sequence[Outcome], quick: bool, overrides: Sequence[str] = ()
) -> Report:
    tables, comparisons = score_tables(grid, outcomes), compare_cells(grid, outcomes)
    scores = [wording.printed_scores(table, quick) for table in tables]
    tests = [wording.printed_tests(comparisons, outcomes, quick)] if comparisons else []
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "grid": grid.name,
        "simulated": any(outcome.results.get("simulated") for outcome in outcomes),
        "trial_run": quick,
        "overrides": list(overrides),
        "cells": [records.cell_record(outcome) for outcome in outcomes],
        "scores": records.score_records(grid, outcomes, quick),
        "tests": [records.comparison_record(each, outcomes, quick) for each in comparisons],
    }
    records.write_records(out / "results.csv", summary["scores"])
    if tests:
        records.write_records(out / "tests.csv", summary["tests"])
    else:
        (out / "tests.csv").unlink(missing_ok=True)

    title, overview, missing = (
        wording.titled(grid.name, outcomes, quick),
        _overview(outcomes),
        wording.missing_cells(outcomes),
    )
    cautions = [*([wording.QUICK_WARNING] if quick else []), *missing]
    sizes = " and ".join(sorted({outcome.cell.recipe.size for outcome in outcomes}))
    settings = f"Run at size {sizes}{', with ' if overrides else ''}{', '.join(overrides)}."
    about = [text for text in (grid.description, grid.citation, grid.note, settings) if text]
    write_text(out / "tables.md", markup.as_markdown(title, [*about, overview, *cautions], [*scores, *tests]))
    write_text(out / "tables.tex", markup.as_latex([*scores, *tests]))
    write_page(
        out / PAGE_FILE,
        Path(__file__).with_name("experiment.html"),
        summary=summary,
        about=about,
        overview=overview,
        cautions=cautions,
        scores=list(zip(tables, scores, _write_plots(out / "plots", tables, scores), strict=True)),
        tests=tests,
        outcomes=outcomes,
        warnings=_warnings(outcomes),
        number=wording.number,
    )
    write_json(out / SUMMARY_FILE, summary)
    return Report(summary, [overview, *cautions], [*scores, *tests])


def _overview(outcomes: Sequence[Outcome]) -> str:
    finished = [outcome.results for outcome in outcomes if outcome.results]
    verdicts = Counter(results["verdict"] for results in finished)
    leaks = f"; {verdicts['leak']} leak" if verdicts["leak"] else ""
    sentences = [
        f"{len(finished)} of {len(outcomes)} cells have finished, and {verdicts['above-controls']} of those "
        f"beat all their controls{leaks}."
    ]
    if len(finished) > 1:
        sentences.append("Each verdict stands alone, uncorrected for the number of cells.")
    if n_closed := sum(bool(results.get("closed_vocabulary")) for results in finished):
        sentences.append(
            f"In {n_closed} the vocabulary is closed, so they say nothing about new sentences or words."
        )
    if n_without := sum(PERMUTED_PAIRS not in results["controls"] for results in finished):
        sentences.append(
            f"Training again on permuted pairs was left out for {n_without}; --retrain 1 adds it."
        )
    return " ".join(sentences)


def _warnings(outcomes: Sequence[Outcome]) -> list[str]:
    titles: dict[str, list[str]] = {}
    for outcome in outcomes:
        leaks = [f"Leak: {leak['explanation']}" for leak in outcome.results.get("leaks", [])]
        for text in (*leaks, *outcome.results.get("warnings", [])):
            titles.setdefault(text, []).append(outcome.cell.title)
    leaks_first = sorted(titles, key=lambda text: (not text.startswith("Leak: "), -len(titles[text])))
    shown = [f"{text} ({some(titles[text], separator='; ')})" for text in leaks_first[:_MOST_WARNINGS]]
    return shown + (
        [f"{len(titles) - len(shown)} more are in the cells' reports."] if len(titles) > len(shown) else []
    )


def _write_plots(folder: Path, tables: Sequence[ScoreTable], printed: Sequence[wording.Printed]) -> list[str]:
    """Each as a PNG and a PDF. Returns the PNGs as the page embeds them, with '' for a table without one."""
    uris = []
    with writing_folder(folder) as draft:
        for number, (table, shown) in enumerate(zip(tables, printed, strict=True), start=1):
            if (figure := plot_table(table, shown.title)) is None:
                uris.append("")
                continue
            words = re.findall(r"[a-z0-9]+", table.title.casefold())
            picture = draft / f"{'-'.join([f'{number:02d}', *words])[:60]}.png"
            figure.savefig(picture, dpi=130)
            figure.savefig(picture.with_suffix(".pdf"), metadata={"CreationDate": None})
            uris.append("data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode())
    return uris
