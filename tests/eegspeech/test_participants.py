"""`participant`, `export --anonymous` and `withdraw`, on a study that holds all that can give a person away."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

from studyio.errors import UserError
from studyio.events import Event
from studyio.files import read_json, write_json
from studyio.participants import cell_of, describe_participant, read_participants
from studyio.study import Recording, Study
from studyio.study_writer import RecordingData, Sound, add_recording, add_source, add_stimulus, ensure_study

STORED = Path(__file__).parents[1] / "stored" / "format_1"
SECRETS = re.compile(rb"(?i)secret|2031-?05|1935000000")


@pytest.fixture
def study(tmp_path):
    """Subject 01's voice is on an auxiliary input, and leaks into T7."""
    root, rng = ensure_study(tmp_path / "secret-study").root, np.random.default_rng(0)
    (tmp_path / "secret.txt").write_text("Secret, 2031-05-04")
    common = add_stimulus(root, "yes", 0.1 * rng.standard_normal(8000), 8000)
    for subject in ("01", "02", "010"):
        voice, signal = 0.1 * rng.standard_normal(40_000), 1e-5 * rng.standard_normal((5, 40_000))
        signal[[2, 4]] += 1e-4 * voice * (subject == "01")
        info = mne.create_info(["Fz", "Cz", "T7", "VEOG", "Mic"], 1000, ["eeg"] * 3 + ["eog", "misc"])
        own = add_stimulus(root, f"own-{subject}", voice[:8000], 8000)
        extra = {"rating": 4, "clock": 1935000000, "day": "2031-05-04", "operator": "Secret"}
        events = [
            Event(1 + 4 * n, 3, "speak", n + 1, 1, "speak", "yes", status="ok", extra=extra) for n in range(8)
        ]
        events += [
            Event(34 + n, 1, "listen", 9 + n, 1, "listen", "yes", name, status="ok")
            for n, name in enumerate((common, own))
        ]
        events += [
            Event(2, 0, "note", text="Secret coughed"),
            Event(3, 0, "Secret left"),
            Event(4, 0, "Stimulus/S 7"),
        ]
        sidecar = {"EEGReference": "FCz", "InstitutionName": "Secret"}
        data = RecordingData(signal, info, events, {"microphone": Sound(voice, 1000)}, sidecar=sidecar)
        add_recording(
            recording := Recording(root, subject, "01", "words", 1), replace(data, details={"host": "secret"})
        )
        add_source(recording, tmp_path / "secret.txt", "original/secret.txt")
    return root


@pytest.mark.parametrize(
    ("column", "typed", "cell"),
    [
        ("age", "24,5", "24.5"),
        ("age", "93", "89"),
        ("sex", "Female", "F"),
        ("native_language", "ZH, en", "zh,en"),
    ],
)
def test_what_is_typed_becomes_the_tables_value(column, typed, cell):
    assert cell_of(column, typed) == cell


@pytest.mark.parametrize("column", ["age", "sex", "handedness", "native_language", "hearing", "consent"])
@pytest.mark.parametrize("typed", ["A. Person", "2001-02-03"])
def test_no_column_takes_a_name_or_a_date(column, typed):
    with pytest.raises(UserError, match=column.replace("_", "-")):
        cell_of(column, typed)


def test_participants_are_described_beside_the_labs_own_columns(study, eegspeech, assert_valid_bids):
    (study / "participants.tsv").write_text(
        "participant_id\tgroup\r\nsub-01\t对照\r\nsub-02\r\nsub-010\tb\r\n", "utf-16"
    )
    flags = "--age 24 --sex f --handedness left --native-language zh --hearing normal --consent sharing"
    assert "group 对照, age 24" in eegspeech("participant", "01", "--study", study, *flags.split()).stdout
    assert read_participants(study)["010"] == dict.fromkeys(read_participants(study)["01"], "n/a") | {
        "group": "b"
    }
    assert read_json(study / "participants.json")["handedness"]["Levels"]["L"] == "left"
    assert "no recording of subject '1'" in eegspeech("participant", "1", "--study", study, code=2).stderr
    assert_valid_bids(study)


def test_the_anonymous_copy_has_the_eeg_and_trials_and_no_voice_date_or_note(
    study, tmp_path, eegspeech, assert_valid_bids
):
    (study / "participants.tsv").write_text(
        "participant_id\tname\tage\nsub-01\tSecret\t95\nsub-02\tSecret\t2031-05\nsub-010\n"
    )
    describe_participant(study, "010", {"consent": "study"})
    said = eegspeech("export", study, "--out", copy := tmp_path / "copy", "--anonymous").stderr
    assert all(part in said for part in ("subject 010", "T7 of sub-01", "'Mic'", "'operator'", "--stimuli"))
    files = [path for path in copy.rglob("*") if path.is_file()]
    assert not [
        path
        for path in files
        if path.suffix == ".flac" or SECRETS.search(bytes(path.relative_to(copy)) + path.read_bytes())
    ]
    first, second = Study(copy).recordings()
    assert (first.read_raw().ch_names, second.read_raw().ch_names) == (
        ["Fz", "Cz", "VEOG"],
        ["Fz", "Cz", "T7", "VEOG"],
    )
    np.testing.assert_allclose(
        second.read_raw().get_data(), Study(study).recordings()[-1].read_raw().get_data()[:4], atol=1e-10
    )
    assert [e.trial_type for e in first.events() if not e.trial] == ["Stimulus/S 7"] and len(
        first.events()
    ) == 11
    assert (first.events()[0].extra, first.sidecar["EEGReference"]) == ({"rating": "4"}, "FCz")
    assert [cells["age"] for cells in read_participants(copy).values()] == ["89", "n/a"]
    assert_valid_bids(copy)
    assert "Name a new folder" in eegspeech("export", study, "--out", copy, "--anonymous", code=2).stderr


def test_the_copy_of_a_stored_study_takes_its_stimuli_when_asked(tmp_path, eegspeech, assert_valid_bids):
    eegspeech("export", STORED / "study", "--out", tmp_path / "copy", "--anonymous", "--stimuli")
    (ours,), (theirs,) = Study(tmp_path / "copy").recordings(), Study(STORED / "study").recordings()
    assert ours.simulated and ours.events() == theirs.events() and ours.read_raw().get_montage()
    assert len(list(tmp_path.glob("copy/**/*.flac"))) == 2
    assert_valid_bids(tmp_path / "copy")


def test_a_subject_who_withdraws_is_gone_and_their_runs_are_named(
    study, tmp_path, eegspeech, assert_valid_bids
):
    for name, subject, place in (
        ("theirs", "01", study),
        ("others", "010", study),
        ("elsewhere", "01", tmp_path),
    ):
        run = shutil.copytree(STORED / "runs" / "ridge-envelope", tmp_path / "runs" / name) / "run.json"
        write_json(
            run,
            read_json(run) | {"study": place, "recordings": {f"sub-{subject}_ses-01_task-words_run-01": ""}},
        )
    command, before = ("withdraw", "01", "--study", study, "--runs", tmp_path), set(study.rglob("*"))
    assert (
        "Nothing was deleted" in eegspeech(*command, input="y\n", code=2).stderr
        and set(study.rglob("*")) == before
    )
    printed = eegspeech(*command, input="01\n").stdout
    assert re.findall(r"runs.(theirs|others|elsewhere)", printed) == ["theirs"]
    assert before - set(study.rglob("*")) == {p for p in before if "sub-01" in p.parts or "own-01-" in p.name}
    assert list(read_participants(study)) == ["02", "010"]
    assert_valid_bids(study)
