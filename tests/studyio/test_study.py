import json

import mne
import numpy as np
import pytest

from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.events import GAP, Event
from studyio.study import FORMAT_FILE, Study, bids_label
from studyio.study_writer import (
    RecordingData,
    Sound,
    add_recording,
    add_stimulus,
    ensure_study,
    next_recording,
)


def small_recording(root, texts=("脑电", 'He said "NA", twice', "007")):
    rng = np.random.default_rng(0)
    info = mne.create_info(["Fz", "Cz", "T7", "VEOG", "Aux"], 250.0, ["eeg"] * 3 + ["eog", "misc"])
    info.set_montage("colin27_1005")
    info["bads"] = ["T7"]
    info["subject_info"] = {"first_name": "Secret", "last_name": "Name"}
    ensure_study(root)
    stimulus = add_stimulus(root, "脑电 one", 0.1 * np.sin(np.arange(8000.0)), 16000)
    events = [
        Event(1.0 + n, 0.5, "listen", n + 1, 1, "listen", text, stimulus, status="ok", extra={"answer": "y"})
        for n, text in enumerate(texts)
    ] + [Event(6.0, 0.5, GAP)]
    audio = {"microphone": Sound(rng.uniform(-0.5, 0.5, 160_000), 16000)}
    return RecordingData(rng.normal(0, 2e-5, (5, 2500)), info, events, audio, simulated=True)


@pytest.fixture
def written(tmp_path):
    root = tmp_path / "study"
    data = small_recording(root)
    add_recording(next_recording(root, "01", "01", "listen"), data)
    return Study(root), data


def test_a_recording_comes_back_as_written_and_is_valid_bids(written, assert_valid_bids):
    study, data = written
    (recording,) = study.recordings()
    raw = recording.read_raw()
    np.testing.assert_allclose(raw.get_data(), data.signal, rtol=1e-6)
    assert raw.get_channel_types() == data.info.get_channel_types()
    assert raw.info["bads"] == ["T7"]
    assert raw.get_montage() is not None
    assert recording.events() == data.events
    assert recording.simulated
    microphone, _ = read_audio(recording.audio_file("microphone"))
    np.testing.assert_allclose(microphone, data.audio["microphone"].samples, atol=2e-7)
    assert not any(b"Secret" in path.read_bytes() for path in study.root.rglob("*") if path.is_file())
    assert_valid_bids(study.root)


def test_a_recording_is_never_overwritten(written):
    study, data = written
    with pytest.raises(UserError, match="already holds"):
        add_recording(study.recordings()[0], data)
    assert next_recording(study.root, "01", "01", "listen").run == 2


def test_columns_that_the_lab_added_to_participants_stay(written):
    study, data = written
    table = study.root / "participants.tsv"
    table.write_text("participant_id\tage\nsub-01\t24\n")
    add_recording(next_recording(study.root, "02", "01", "listen"), data)
    assert table.read_text() == "participant_id\tage\nsub-01\t24\nsub-02\tn/a\n"


def test_a_newer_study_asks_for_an_upgrade(written):
    study, _ = written
    (study.root / FORMAT_FILE).write_text(json.dumps({"format_version": 99}))
    with pytest.raises(UserError, match="Upgrade"):
        Study(study.root)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.docx").touch()
    with pytest.raises(UserError, match="Name a new folder"):
        ensure_study(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.docx"]


def test_labels_take_letters_and_digits():
    assert bids_label("sub-P01", "subject") == "P01"
    with pytest.raises(UserError, match="such as 'P01'"):
        bids_label("P_01", "subject")
