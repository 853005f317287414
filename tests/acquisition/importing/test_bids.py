"""What another lab's BIDS data set says is kept: event columns, entities, sidecar fields and positions."""

import json

import mne
import numpy as np
import pytest

from acquisition.importing import ImportOptions, import_path
from studyio.errors import UserError
from studyio.files import read_json
from studyio.study import FORMAT_FILE, Study
from tests.acquisition.importing.writers import (
    SITES,
    breaks,
    draft_of,
    noise,
    trials,
    write_brainvision,
    write_mapping,
)

EVENTS = [
    "onset\tduration\ttrial_type\tvalue\tword\tresponse_time\tcondition\tblock",
    "2\t3\timagine\t31\tup\t0.41\teasy\t1",
    "6\t0\tbutton\t7\tn/a\tn/a\tn/a\t1",
    "8\t3\timagine\t32.0\tdown\tn/a\thard\t2",
    "12\t0\tboundary\tn/a\tn/a\tn/a\tn/a\tn/a",
]
STEM = "sub-07/ses-pre/eeg/sub-07_ses-pre_task-words"


@pytest.fixture
def data_set(tmp_path):
    root = tmp_path / "set"
    (root / STEM).parent.mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "words", "BIDSVersion": "1.8.0"}')
    fields = {
        "TaskName": "Words",
        "EEGReference": "FCz",
        "Manufacturer": "Brain Products",
        "EEGChannelCount": 99,
    }
    (root / "task-words_eeg.json").write_text(json.dumps(fields))
    (root / "task-words_events.json").write_text(
        '{"response_time": {"Description": "To the key", "Units": "s"}}'
    )

    def add(entities="_run-02", seed=0):
        write_brainvision(root / f"{STEM}{entities}_eeg.vhdr", noise(8000, seed=seed))
        (root / f"{STEM}{entities}_events.tsv").write_text("\n".join(EVENTS))
        return root

    return add


def test_columns_entities_and_sidecar_fields_are_kept(data_set, tmp_path, assert_valid_bids):
    (recording,) = import_path(data_set(), study := tmp_path / "study", ImportOptions())
    assert recording.name == "sub-07_ses-pre_task-words_run-02"
    up, button, down, seam = recording.events()
    assert [(e.trial, e.condition, e.text, e.block) for e in (up, down)] == [
        (1, "imagine", "up", 1),
        (2, "imagine", "down", 2),
    ]
    assert up.extra == {
        "value": "31",
        "word": "up",
        "response_time": "0.41",
        "source_condition": "easy",
        "marker": "imagine",
    }
    assert (button.trial, button.extra, seam.trial_type) == (None, {"value": "7"}, "EDGE boundary")
    assert [recording.sidecar[key] for key in ("EEGReference", "Manufacturer", "EEGChannelCount")] == [
        "FCz",
        "Brain Products",
        4,
    ]
    assert read_json(recording.file("events.json"))["response_time"]["Description"] == "To the key"
    assert "EDGE boundary" in recording.read_raw().annotations.description
    assert read_json(study / FORMAT_FILE)["format_version"] == 1
    assert_valid_bids(study)


def test_recordings_that_differ_by_acquisition_keep_their_names(data_set, tmp_path, assert_valid_bids):
    data_set("_acq-dry_run-3")
    added = import_path(data_set("_acq-wet_run-3", seed=1), study := tmp_path / "study", ImportOptions())
    assert [r.name.partition("words")[2] for r in Study(study).recordings()] == [
        "_acq-dry_run-03",
        "_acq-wet_run-03",
    ]
    assert (
        all(r.read_raw().get_montage() for r in added)
        and read_json(study / FORMAT_FILE)["format_version"] == 2
    )
    assert_valid_bids(study)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ('marker = "imagine"', [(2, 3, "up", "ok"), (8, 3, "down", "ok")]),
        ("where = {value = 32}", [(8, 3, "down", "ok")]),
        ('where = {Word = "U*", condition = "easy"}; text = "{word} {value}"', [(2, 3, "up 31", "ok")]),
        ("marker = 31; until = 7", [(2, 4, "up", "ok")]),
        ('marker = "down"; duration_s = 5', [(8, 5, "down", "gap")]),
    ],
)
def test_a_rule_can_match_and_read_any_column(data_set, tmp_path, rule, expected):
    draft = draft_of(data_set(), markers=write_mapping(tmp_path, f'{rule}; condition = "speak"'))
    assert (trials(draft), breaks(draft)) == (expected, [(6000, 0)])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ('where = {wrod = "up"}', "Did you mean 'word'"),
        ('marker = "*"; text = "{valu}"', "Did you mean 'value'"),
        ("delay_s = 1", "Give marker"),
    ],
)
def test_a_rule_with_a_wrong_column_is_refused(data_set, tmp_path, rule, message):
    with pytest.raises(UserError, match=message):
        draft_of(data_set(), markers=write_mapping(tmp_path, f'{rule}; condition = "speak"'))


@pytest.mark.parametrize("space", ["CapTrak", "EEGLAB", "Other", "landmarks"])
def test_electrode_positions_are_kept_in_any_frame_and_unit(data_set, tmp_path, space):
    head = np.array([[0.001, 0.06, 0.08], [0, 0, 0.1], [-0.08, 0.002, 0.01], [0.08, -0.003, 0.01]])
    points = np.vstack([head, [[0, 0.1, 0], [-0.07, 0, 0], [0.07, 0, 0]]])
    if space != "CapTrak":
        points = 1000 * np.column_stack([points[:, 1], -points[:, 0], points[:, 2]]) + 40 * (
            space == "landmarks"
        )
    system = {
        "EEGCoordinateSystem": space.replace("landmarks", "Other"),
        "EEGCoordinateUnits": "m" if space == "CapTrak" else "mm",
    }
    if space == "landmarks":
        system["AnatomicalLandmarkCoordinates"] = dict(
            zip(("NAS", "LPA", "RPA"), points[4:].tolist(), strict=True)
        )
    stem = data_set() / f"sub-07/ses-pre/eeg/sub-07_ses-pre_space-{space}"
    rows = ["\t".join([name, *map(str, at)]) for name, at in zip(SITES, points, strict=False)]
    stem.with_name(f"{stem.name}_electrodes.tsv").write_text(
        "\n".join(["name\tx\ty\tz", *rows, "Iz\tn/a\tn/a\tn/a"])
    )
    stem.with_name(f"{stem.name}_coordsystem.json").write_text(json.dumps(system))
    (recording,) = import_path(tmp_path / "set", tmp_path / "study", ImportOptions())
    with mne.use_log_level("error"):
        stored = recording.read_raw().get_montage().get_positions()["ch_pos"]
    np.testing.assert_allclose([stored[name] for name in SITES], head, atol=1e-6)


def test_a_row_that_comes_twice_is_one_trial_and_epochs_in_a_set_are_epochs(data_set, tmp_path):
    root = data_set()
    (root / f"{STEM}_run-02_events.tsv").write_text("\n".join([*EVENTS, EVENTS[1].replace("2", "2.002", 1)]))
    assert trials(draft_of(root)) == [(2, 3, "up", "ok"), (8, 3, "down", "ok")]
    epochs = mne.EpochsArray(
        1e-6 * noise(900).reshape(3, 4, -1), mne.create_info(SITES, 100, "eeg"), verbose="error"
    )
    epochs.save(path := root / f"{STEM}_eeg-epo.fif", verbose="error")
    assert (len(trials(draft := draft_of(path))), draft.identity.session, draft.warnings) == (3, "pre", [])
