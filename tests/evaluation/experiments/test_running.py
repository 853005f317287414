"""Experiments on a simulated study, one cell after another."""

import json
import shutil
from dataclasses import replace

import pytest
from filelock import FileLock
from typer.testing import CliRunner

from decoding.training import train
from eegspeech.commands.experiments import app
from evaluation.evaluate import evaluate
from evaluation.experiments import experiment, worker
from evaluation.experiments.experiment import Request, planned_cells, run_experiment
from studyio.errors import UserError

RIDGE = """recipe = "ridge-envelope"
folds = 1
settings = { data.subjects = [1], split.test_share = 0.3, options.penalties = [1.0] }
[axes]
"""
BREAKING = """
import os
from decoding.models.ridge import Ridge

class Breaking(Ridge):
    def fit(self, *arguments):
        if "BREAK_FIT" in os.environ:
            raise ZeroDivisionError("on purpose")
        super().fit(*arguments)
"""


@pytest.fixture
def trained(monkeypatch):
    """The `cleaning.low_hz` of each cell that is run."""
    calls = []

    def counting(job, to_log):
        calls.append(job.recipe["cleaning"]["low_hz"])
        return worker.run_job(job, to_log)

    monkeypatch.setattr(experiment, "run_job", counting)
    return calls


def test_a_cell_is_a_run_and_is_never_redone_even_after_a_stop(
    grid_file, tiny_study, tmp_path, trained, monkeypatch
):
    grid, out = grid_file(RIDGE + "cleaning.low_hz = [1, 2]"), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):

        def stopping(folder, **options):
            if len(trained) == 2:
                raise KeyboardInterrupt
            evaluate(folder, **options)

        patch.setattr("evaluation.experiments.finished_runs.evaluate", stopping)
        run_experiment(Request(grid), tiny_study, out, workers=1)
    assert "1 cell not run yet" in (out / "tables.md").read_text(encoding="utf-8")
    weights = {path: path.stat().st_mtime_ns for path in out.rglob("weights.safetensors")}

    # Extended, under another name, and on a computer without Dask.
    monkeypatch.setattr(experiment, "find_spec", lambda _: None)
    extended = grid_file(RIDGE + "cleaning.low_hz = [3, 2, 1]", "extended")
    cells = run_experiment(Request(extended), tiny_study, out).summary["cells"]
    assert trained == [1, 2, 3, 2] and len(weights) == 2
    assert all(path.stat().st_mtime_ns == written for path, written in weights.items())

    alone = evaluate(
        train(planned_cells(Request(grid), None, out)[1][0].cell.recipe, tiny_study, tmp_path / "run")
    )
    assert cells[2]["value"] == pytest.approx(alone["value"]) and cells[2]["verdict"] == alone["verdict"]
    assert cells[2]["controls"] == pytest.approx(alone["controls"])


def test_a_key_follows_content_and_settings_and_nothing_else(grid_file, tiny_study, tmp_path, monkeypatch):
    study = shutil.copytree(tiny_study, tmp_path / "moved")
    (model := tmp_path / "model.py").write_text(BREAKING)
    (arpa := tmp_path / "words.arpa").write_text("one")
    own = grid_file('extends = "ridge-envelope"\nmodel = "model.py"', "own")
    grid = grid_file(
        f"""settings.data.subjects = [1]
        axes.case = [
            {{ label = "own", recipe = "own.toml" }},
            {{ label = "ctc", recipe = "ctc", options.language_model.arpa = '{arpa}' }},
        ]"""
    )

    def keys(*overrides, study=study):
        return [
            each.job.folder for each in planned_cells(Request(grid, overrides=overrides), study, tmp_path)[1]
        ]

    def changed_by(path, addition=b"\n"):
        before = keys()
        path.write_bytes(path.read_bytes() + addition)
        return [old != new for old, new in zip(before, keys(), strict=True)]

    assert keys() == keys(study=tiny_study) and not set(keys()) & set(keys("seed=1"))
    with monkeypatch.context() as patch:
        released = keys()
        patch.setattr("evaluation.experiments.keys.product_version", lambda: "corrected")
        assert not set(released) & set(keys())
    assert changed_by(own, b'\ndescription = "other words"') == [False, False]
    assert changed_by(model) == [True, False] and changed_by(arpa) == [False, True]
    assert changed_by(next(study.rglob("sub-02*_eeg.eeg"))) == [False, False]
    for pattern in ("sub-01*_eeg.eeg", "sub-01*_events.tsv", "sub-01*_microphone.flac", "stimuli/**/*.flac"):
        assert changed_by(next(study.rglob(pattern))) == [True, True], pattern

    job = planned_cells(Request(grid), study, tmp_path)[1][0].job
    (tmp_path / "cells").mkdir()
    changed_by(model)
    with pytest.raises(UserError, match=r"other content in .*model\.py"):
        worker.run_job(job, to_log=False)
    with pytest.raises(UserError, match=r"has eegspeech .*, and this command 0\.0"):
        worker.run_job(replace(job, version="0.0"), to_log=False)


def test_a_failed_cell_is_reported_the_rest_go_on_and_it_is_tried_again(
    grid_file, tiny_study, tmp_path, trained
):
    (tmp_path / "model.py").write_text(BREAKING)
    grid_file('extends = "ridge-envelope"\nmodel = "model.py"', "own")
    levels = '{ label = "own", recipe = "own.toml" }, { label = "fine" }, { label = "many", data.n_sentences = 20 }'
    arguments = [grid_file(f"{RIDGE}case = [{levels}]"), "--study", tiny_study, "--out", tmp_path / "out"]

    def command(**environment):
        words = [*map(str, arguments), "--workers", "1", "--json"]
        done = CliRunner().invoke(app, words, env=environment, catch_exceptions=False)
        return done.exit_code, json.loads(done.stdout)["cells"]

    code, cells = command(BREAK_FIT="1")
    assert code == 1 and [cell["status"] for cell in cells] == ["failed", "finished", "impossible"]
    assert "ZeroDivisionError: on purpose" in cells[0]["reason"] and "the study has 3" in cells[2]["reason"]
    assert "Traceback" in (tmp_path / "out" / f"{cells[0]['run']}.log").read_text()
    code, cells = command()
    assert code == 0 and cells[0]["value"] == cells[1]["value"] and len(trained) == 3


def test_nothing_starts_in_a_wrong_or_busy_folder_or_on_a_study_that_gives_no_cell(tiny_study, tmp_path):
    with pytest.raises(UserError, match="holds other files"):
        run_experiment(Request("waveform"), tiny_study, tiny_study)
    with pytest.raises(UserError, match=r"(?s)can give no cell of ets.*no usable imagine trials"):
        run_experiment(Request("ets"), tiny_study, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with FileLock(tmp_path / ".lock"), pytest.raises(UserError, match="Another `experiment`"):
        run_experiment(Request("waveform"), tiny_study, tmp_path)


def test_a_built_in_grid_runs_with_every_table_filled(tiny_study, tmp_path):
    tiny = ["cleaning.ica=none", "data.subjects=1", "scoring.sound_trials=1"]
    request = Request(
        "mfcc", overrides=tiny, only=["condition=listen", "features=set 1", "recipe=lstm-mfcc,gan-mfcc"]
    )
    report = run_experiment(replace(request, quick=True), tiny_study, tmp_path, workers=1)
    *tables, tests = report.tables
    assert [table.rows[0][-1] for table in tables] == ["6.45 [1]", "0.0291 [1]", "1.413 [1]"]
    for table in tables:
        assert (
            table.title.endswith("(simulated, trial run)")
            and len(table.rows) == 2
            and all(map(all, table.rows))
        )
    assert [test["measure"] for test in report.summary["tests"]] == ["rmse", "speech.mcd"] and len(
        tests.rows
    ) == 2
