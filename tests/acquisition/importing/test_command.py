"""`import` as it is typed: several files, runs that keep their numbers, the dry run, and the path to a verdict."""

import pytest

from acquisition.importing import ImportOptions, import_path
from studyio.errors import UserError
from studyio.files import read_json
from studyio.study import Study
from tests.acquisition.importing.writers import noise, write_brainvision, write_mapping


def test_a_dry_run_says_what_would_be_made_and_writes_nothing(tmp_path, eegspeech):
    sent = [
        (500, "Comment", "yes"),
        (2000, "Comment", "no\x1b[2J"),
        (2400, "New Segment", ""),
        (3500, "Comment", "yes"),
    ]
    path = write_brainvision(tmp_path / "a.vhdr", noise(5000), sent, names=["Fz", "Cz", "VEOG", "Counter"])
    mapping = write_mapping(tmp_path, 'marker = "{text}"; condition = "imagine"; duration_s = 2')
    before = sorted(tmp_path.rglob("*"))
    printed = eegspeech("import", path, "--markers", mapping, "--dry-run", cwd=tmp_path).stdout
    for part in (
        "eeg (2): Fz, Cz",
        "eog (1): VEOG",
        "misc (1): Counter",
        "500 Hz",
        "Unit: uV",
        "Seams (1): at 4.8 s",
    ):
        assert part in printed
    assert "ok (2): 'yes' (2)" in printed and "gap (1): 'no?[2J' (1)" in printed
    (planned,) = import_path(path, tmp_path / "study", ImportOptions(dry_run=True))
    assert planned.name in printed and sorted(tmp_path.rglob("*")) == before


def test_several_files_keep_their_runs_and_need_their_subject(tmp_path, eegspeech):
    names = ["extra", "run-3", "run-1"]
    files = [
        write_brainvision(tmp_path / f"{name}.vhdr", noise(1000, seed=n)) for n, name in enumerate(names)
    ]
    assert "--subject" in eegspeech("import", *files, "--study", tmp_path / "study", code=2).stderr
    eegspeech("import", *files, files[0], "--study", tmp_path / "study", "--subject", "a")
    sources = [min(r.source_file("original").iterdir()).stem for r in Study(tmp_path / "study").recordings()]
    assert sources == ["run-1", "extra", "run-3"]


def test_a_run_that_other_data_has_taken_is_not_overwritten(tmp_path):
    study, options = tmp_path / "study", ImportOptions(subject="a")
    first, second, third = (
        write_brainvision(tmp_path / f"{n}_run-2.vhdr", noise(1000, seed=n)) for n in range(3)
    )
    assert [import_path(path, study, options)[0].run for path in (first, second)] == [2, 1]
    with pytest.raises(UserError, match="--run"):
        import_path(third, study, ImportOptions(subject="a", run=2))
    assert import_path(second, study, ImportOptions(subject="a", replace=True))[0].run == 1
    assert import_path(first, study, ImportOptions(subject="a", replace=True, run=9))[0].run == 9
    assert [recording.run for recording in Study(study).recordings()] == [1, 9]


def test_a_muses_raw_files_reach_a_verdict_with_runs_held_out(real_data, tmp_path, eegspeech):
    pytest.importorskip("torch", reason="The Windows builds have the lab extra alone.")
    files, study, run = sorted(real_data.glob("tones/run-*.csv")), tmp_path / "study", tmp_path / "run"
    eegspeech(
        "import", *files, "--markers", real_data / "tones/mapping.toml", "--subject", "01", "--study", study
    )
    eegspeech("train", "word-classifier", "--study", study, "--out", run)
    eegspeech("evaluate", run)
    results = read_json(run / "results.json")
    assert (results["split"], results["verdict"]) == ("run", "above-controls") and results["value"] >= 0.9
