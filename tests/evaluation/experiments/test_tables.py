"""Tables and paired tests, from results that are made up so that the right answer is known."""

import csv
import html
import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from scipy import stats

from decoding.departures import published_method
from evaluation.experiments.cells import cells_of
from evaluation.experiments.comparisons import compare_cells
from evaluation.experiments.grid import load_grid
from evaluation.experiments.markup import latex_text, markdown_text
from evaluation.experiments.outcomes import Outcome
from evaluation.experiments.plots import plot_table
from evaluation.experiments.report import write_report
from evaluation.experiments.tables import score_tables
from evaluation.report.additions import method_results
from studyio.holm import holm

THREE = 'recipe = "vlaai"\n[axes]\noptions.blocks = [1, 2, 3]\n'


def finished(cell, scores, *, subjects=1, verdict="above-controls", metric="pearson_r", **row):
    """`scores` is by trial number."""
    trials = [
        {"trial": f"t{n}", "subject": f"s{n % subjects}", "stretch": None, "text": None, "score": score}
        | {"weight": 1, "controls": {"noise_eeg": 0.01}}
        | {key: values[n] for key, values in row.items()}
        for n, score in scores.items()
    ]
    value = float(np.mean(list(scores.values())))
    results = {"metric": metric, "value": value, "ci95": [value - 0.1, value + 0.1], "verdict": verdict}
    results |= {
        "controls": {"noise_eeg": 0.01, "mismatched_eeg": 0.02},
        "simulated": True,
        "summary": "Fine.",
    }
    results |= method_results(published_method(cell.recipe))
    return Outcome(
        cell, "finished", "", "cells/x", results | {"subjects": {}, "test_sets": {}, "trials": trials}
    )


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("n_subjects", [1, 8])
def test_a_paired_test_is_a_t_test_over_shared_trials_or_over_subjects(grid_file, n_subjects):
    grid, rng = load_grid(grid_file(THREE)), np.random.default_rng(0)
    scores = rng.normal(0.3, 0.1, 40) + np.array([[0], [0.05], [0]]) + rng.normal(0, 0.03, (3, 40))
    # The second cell has its trials in another order, and one that the others lack.
    given_scores = [dict(enumerate(each)) for each in scores]
    given_scores[1] = {99: 5.0} | dict(reversed(given_scores[1].items()))
    outcomes = [
        finished(*each, subjects=n_subjects) for each in zip(cells_of(grid), given_scores, strict=True)
    ]
    tests = compare_cells(grid, outcomes)

    assert [(test.first, test.second) for test in tests] == [("1", "2"), ("1", "3"), ("2", "3")]
    units = scores if n_subjects == 1 else scores.reshape(3, -1, n_subjects).mean(axis=1)
    for test in tests:
        oracle = stats.ttest_rel(units[int(test.second) - 1], units[int(test.first) - 1])
        assert test.p == pytest.approx(oracle.pvalue)
        assert test.paired.change_ci95 == pytest.approx(tuple(oracle.confidence_interval()))
    assert min(test.p_holm for test in tests) == pytest.approx(3 * min(test.p for test in tests))
    assert [test.conclusion for test in tests] == ["2 is better", "no reliable difference", "2 is better"]


def test_seeds_do_not_multiply_the_units_and_the_worst_verdict_stands(grid_file, tmp_path):
    grid = load_grid(grid_file("seeds = [0, 1]\nbaseline = 2\n" + THREE))
    outcomes = [
        finished(
            cell,
            {
                n: 0.1 * cell.recipe.options["blocks"] + 0.2 * cell.recipe.seed + n * place / 1e4
                for n in range(20)
            },
            verdict="not-above-controls" if place == 5 else "above-controls",
        )
        for place, cell in enumerate(cells_of(grid))
    ]
    report = write_report(tmp_path, grid, outcomes, quick=False)
    tests = report.summary["tests"]
    assert [(test["level_a"], test["level_b"], test["n_units"]) for test in tests] == [
        ("2", "1", 20),
        ("2", "3", 20),
    ]
    assert tests[1]["conclusion"] == "3 is better, but not above its controls"
    last = dict(zip(report.tables[0].columns, report.tables[0].rows[-1], strict=True))
    assert (last["Pearson r ↑"], last["SD of seeds"], last["Verdict"]) == (
        "0.404",
        "0.142",
        "not-above-controls",
    )
    assert last["Best control"] == "0.020 mismatched_eeg" and len(rows_of(tmp_path / "results.csv")) == 6


def test_recognisers_of_words_and_of_characters_meet_in_cer(grid_file):
    grid = load_grid(grid_file('[axes]\nrecipe = ["ctc", "attention", "vlaai", "ridge-mel"]'))
    ctc, attention, vlaai, mel = cells_of(grid)
    texts = {"text": ["A cat!"] * 12}
    tests = compare_cells(
        grid,
        [
            finished(ctc, dict.fromkeys(range(12), 0.4), metric="cer", output=["a bag"] * 12, **texts),
            finished(attention, dict.fromkeys(range(12), 0.5), metric="wer", output=["a bat"] * 12, **texts),
            *(finished(cell, {0: 0.1, 1: 0.2}) for cell in (vlaai, mel)),
        ],
    )
    assert (tests[0].measure, tests[0].conclusion) == ("cer", "attention is better")
    assert (tests[0].paired.change, tests[0].gain_percent) == pytest.approx((-0.2, 50))
    assert "their measures differ" in tests[1].conclusion and "their targets differ" in tests[-1].conclusion


def test_each_measure_has_its_own_axis_and_pairs_of_two_measures_are_only_counted(grid_file, tmp_path):
    grid = load_grid(grid_file('[axes]\nrecipe = ["ridge-envelope", "match-mismatch", "best-envelope"]'))
    outcomes = [
        finished(cell, {0: score, 1: score + 0.1}, metric=metric)
        for cell, metric, score in zip(
            cells_of(grid), ("pearson_r", "accuracy", "pearson_r"), (0.1, 0.8, 0.2), strict=True
        )
    ]
    upper, lower = plot_table(score_tables(grid, outcomes)[0], "Scores").axes
    assert [label.get_text() for label in upper.get_yticklabels()] == ["ridge-envelope", "best-envelope"]
    assert upper.get_xlim()[1] < 0.5 and lower.get_xlabel().startswith("Accuracy")
    tests = write_report(tmp_path, grid, outcomes, quick=False).tables[-1]
    assert len(tests.rows) == 1 and "2 pairs whose measures differ" in tests.notes[0]
    assert len(rows_of(tmp_path / "tests.csv")) == 3


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8), st.floats(0.001, 0.5))
def test_holm_rejects_what_the_stepwise_procedure_does(p_values, level):
    rejected = []
    for place, p_value in enumerate(sorted(p_values)):
        if p_value * (len(p_values) - place) > level:
            break
        rejected.append(p_value)
    assert (
        sorted(p for p, adjusted in zip(p_values, holm(p_values), strict=True) if adjusted <= level)
        == rejected
    )


@given(st.text("ab1 .|*_`[]()<>#!&;~\\$-+=", min_size=1).filter(str.strip))
def test_any_label_stays_text_in_markdown_and_latex(label):
    plain = " ".join(label.split())
    page = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .render(f"| x |\n|---|\n| {markdown_text(label)} |")
    )
    cell = re.search("<td>(.*)</td>", page)[1]
    assert "<" not in cell and html.unescape(cell) == plain
    assert not set(re.sub(r"\\[#$%&_{}]|\\text[a-z]+\{\}|\{[][*]\}|\$-\$", "", latex_text(label))) & set(
        "\\#$%&_{}~^"
    )


def test_every_file_keeps_labels_as_text_and_marks_what_is_simulated_or_published(grid_file, tmp_path):
    label = r"=1+1 <b>|$x^$ 50%_\a"
    grid = load_grid(
        grid_file(
            f"""recipe = "vlaai"
            axes.case = [{{ label = '{label}' }}, {{ label = "语音" }}, {{ label = "lost" }}]
            [[published]]
            source = "Someone, table 1"
            measure = "pearson_r"
            unit = "%"
            where.case = ["语音", "lost"]
            figures = ["19.0", "7"]
            """
        )
    )
    first, second, lost = cells_of(grid)
    outcomes = [finished(first, {0: -0.2, 1: -0.3}), finished(second, {0: 0.2, 1: 0.3})]
    write_report(
        tmp_path, grid, [*outcomes, Outcome(lost, "failed", "<i>No</i> room.", "cells/y", {})], False
    )

    rows = rows_of(tmp_path / "results.csv")
    assert [row["case"] for row in rows] == [f"'{label}", "语音", "lost"]
    assert [row["value"] for row in rows] == ["-0.25", "0.25", ""]
    assert [row["published_other_data"] for row in rows] == ["", "19.0 %", "7 %"]
    assert (rows[0]["control_noise_eeg"], rows[0]["simulated"], rows[2]["status"]) == (
        "0.01",
        "True",
        "failed",
    )
    page, markdown, latex = (
        (tmp_path / name).read_text(encoding="utf-8") for name in ("report.html", "tables.md", "tables.tex")
    )
    assert "<b>" not in page and "<i>" not in page and "&lt;b&gt;" in page
    assert r"50\%\_\textbackslash{}a" in latex and r"\<b\>\|" in markdown
    for text in (page, markdown, latex):
        assert "Scores (simulated)" in text and "Paired tests (simulated)" in text
        assert "Published (other data)" in text and "Someone, table 1" in text
    assert {path.suffix for path in (tmp_path / "plots").iterdir()} == {".png", ".pdf"}


def test_a_published_figure_beside_a_score_with_additions_is_marked_everywhere(grid_file, tmp_path):
    figure = '[[published]]\nsource = "A paper"\nmeasure = "pearson_r"\nfigures = ["0.19"]\n'
    grid = load_grid(grid_file(f'recipe = "vlaai"\n[axes]\nsize = ["scaled", "small"]\n{figure}'))
    outcomes = [finished(cell, {0: 0.1, 1: 0.2, 2: 0.4}) for cell in cells_of(grid)]
    table = write_report(tmp_path, grid, outcomes, quick=False).tables[0]
    assert [row[table.columns.index("Additions")] for row in table.rows] == ["none", "a"]
    for name in ("tables.md", "tables.tex", "report.html"):
        text = (tmp_path / name).read_text("utf-8")
        assert "(a) canonical components. A row with additions is not the published method" in text
    assert [row["our_additions"] for row in rows_of(tmp_path / "results.csv")] == ["", "canonical components"]

    table = write_report(tmp_path, grid, outcomes[:1], quick=False).tables[0]
    assert not any("additions" in note for note in table.notes)


def test_each_rung_of_a_ladder_is_tested_against_the_one_below():
    grid = load_grid("ladder-ctc")
    baseline, *cells = cells_of(grid)
    texts = {"text": ["a b c d"] * 8}
    outcomes = [
        finished(baseline, dict.fromkeys(range(8), 0.0), metric="accuracy", output=["a b"] * 8, **texts)
    ]
    outcomes += [
        finished(cell, dict.fromkeys(range(8), 0.0), metric="cer", output=["a b c d"] * 8, **texts)
        for cell in cells
    ]
    tests = compare_cells(grid, outcomes)
    labels = grid.axes[0].labels
    assert [(test.first, test.second) for test in tests] == list(itertools.pairwise(labels))
    assert tests[0].measure == "cer" and tests[0].paired.change == pytest.approx(-4 / 7)
