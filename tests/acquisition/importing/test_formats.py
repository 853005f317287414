import datetime
import shutil

import mne
import numpy as np
import pytest
import pyxdf
import soundfile

from acquisition.importing import ImportOptions, import_path, import_session
from acquisition.inspection import inspect_path
from benchmarks.alignment_session import Device, Markers, write_session
from studyio.errors import UserError
from studyio.events import GAP
from studyio.study import Recording, Study
from studyio.study_writer import ensure_study
from tests.acquisition.importing.writers import draft_of

VENDOR_FILES = [
    *("test.vhdr", "test_units.vhdr", "test_old_layout_latin1_software_filter.vhdr", "test_raw_2021.set"),
    *(
        "test.edf",
        "duplicate_channel_labels.edf",
        "test.bdf",
        "test_bdf_stim_channel.bdf",
        "scan41_short.cnt",
    ),
]
NOISE = Device("amp", "EEG", signal=lambda times: np.sin(times * 70)[:, None] * 20, sfreq=100, chunk_s=0.5)


@pytest.fixture(scope="module")
def mixed_study(tmp_path_factory):
    return tmp_path_factory.mktemp("formats")


def new_raw(duration_s=20):
    info = mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg")
    return mne.io.RawArray(
        np.random.default_rng(0).normal(0, 2e-5, (3, duration_s * 100)), info, verbose="error"
    )


@pytest.mark.parametrize("name", VENDOR_FILES)
def test_a_vendors_file_imports_with_the_values_that_mne_reads(real_data, mixed_study, name):
    path = real_data / "formats" / name
    with mne.use_log_level("error"):
        raw = (
            mne.io.read_raw_cnt(path, data_format="int16") if name.endswith("cnt") else mne.io.read_raw(path)
        )
    # One subject and session for all, so that unlike caps must live side by side.
    (recording,) = import_path(path, mixed_study, ImportOptions(subject="01"))
    stored = recording.read_raw()
    assert (stored.ch_names, stored.info["sfreq"]) == (raw.ch_names, raw.info["sfreq"])
    np.testing.assert_allclose(stored.get_data(), raw.get_data(), rtol=1e-6)
    onsets = np.array([0, *(event.onset for event in recording.events())])
    assert all(np.abs(onsets - onset).min() < 1e-6 for onset in raw.annotations.onset)


@pytest.mark.parametrize("name", ["clock_resets", "minimal", "muse_a", "muse_b", "switch_example"])
def test_another_labs_xdf_imports_with_the_values_that_pyxdf_reads(real_data, mixed_study, name):
    # While it synchronises, pyxdf drops the last sample of muse_b, which the footer does not count.
    streams, _ = pyxdf.load_xdf(path := real_data / "xdf" / f"{name}.xdf", synchronize_clocks=False)
    (eeg,) = [stream for stream in streams if stream["info"]["type"] == ["EEG"]]
    (recording,) = import_path(path, mixed_study, ImportOptions(subject="02"))
    stored = recording.read_raw().get_data(reject_by_annotation="omit", verbose="error")
    np.testing.assert_allclose(stored * 1e6, eeg["time_series"].T, rtol=1e-6)
    texts = [
        s[0] for stream in streams if isinstance(stream["time_series"], list) for s in stream["time_series"]
    ]
    assert sorted(e.trial_type for e in recording.events() if e.trial_type != GAP) == sorted(texts)
    assert sum(event.trial_type == GAP for event in recording.events()) == (name == "clock_resets")


def test_a_study_of_many_formats_is_valid_bids(real_data, mixed_study, assert_valid_bids):
    import_path(real_data / "formats/test.bdf", mixed_study, ImportOptions(subject="03"))
    assert_valid_bids(mixed_study)


def test_a_file_without_eeg_is_refused_until_a_flag_names_a_stream(real_data):
    with pytest.raises(UserError, match="--stream"):
        draft_of(path := real_data / "xdf/empty_streams.xdf")
    assert draft_of(path, stream="2").data.signal.shape == (1, 10)
    assert len(inspect_path(path, ImportOptions()).streams) == 4


def test_a_32_bit_cnt_file_is_told_from_a_16_bit_one(real_data, tmp_path):
    data = bytearray((real_data / "formats/scan41_short.cnt").read_bytes())
    narrow = draft_of(real_data / "formats/scan41_short.cnt").data.signal
    start, (n_channels, n_samples) = 900 + 75 * 128, narrow.shape
    end = start + 2 * n_channels * n_samples
    wide = np.frombuffer(data[start:end], "<i2").astype("<i4").tobytes()
    data[886:890] = (start + len(wide)).to_bytes(4, "little")
    (path := tmp_path / "wide.cnt").write_bytes(data[:start] + wide + data[end:])
    np.testing.assert_array_equal(draft_of(path).data.signal[:, :], narrow[:, :])


@pytest.mark.parametrize("name", ["Jane_Quixote_raw.fif", "Jane_Quixote.edf"])
def test_names_and_birth_dates_stay_out_of_the_bids_files(tmp_path, name):
    raw = new_raw().crop(2)
    raw.info["subject_info"] = {
        "first_name": "Jane",
        "last_name": "Quixote",
        "birthday": datetime.date(1987, 3, 4),
    }
    raw.set_meas_date(datetime.datetime(2019, 5, 6, tzinfo=datetime.UTC))
    raw.set_annotations(mne.Annotations([3], [0], ["Mrs QUIXOTE coughs"]))
    raw.save(tmp_path / name, verbose="error") if name.endswith("fif") else raw.export(
        tmp_path / name, verbose="error"
    )
    (recording,) = import_path(tmp_path / name, study := tmp_path / "study", ImportOptions())
    assert [(event.onset, event.trial_type) for event in recording.events()] == [(3, "Mrs [name] coughs")]
    shutil.rmtree(study / "sourcedata")
    for path in study.rglob("*.*"):
        text = "" if path.suffix == ".eeg" else str(path.relative_to(study)) + path.read_text("utf-8")
        assert not any(word in text.lower() for word in ("quixote", "1987-", "2019-05", "20190506")), path


def test_the_unit_flag_says_what_the_files_numbers_are(real_data):
    plain, told = (
        draft_of(real_data / "formats/test_bdf_stim_channel.bdf", unit=unit) for unit in (None, "mV")
    )
    np.testing.assert_allclose(told.data.signal[:3, :], plain.data.signal[:3, :] * 1000)
    assert told.data.events == plain.data.events
    assert any("unlikely" in note for note in told.warnings)


@pytest.mark.parametrize(
    "name", ["a.edf", "a.bdf", "a.vhdr", "a.set", "a.cnt", "a.fif", "a.xdf", "a.csv", "a.docx"]
)
@pytest.mark.parametrize("content", [b"", np.random.default_rng(0).bytes(3000)], ids=["empty", "noise"])
def test_a_file_that_is_not_what_its_name_says_gets_one_clear_error(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UserError, match=name):
        draft_of(tmp_path / name)


def test_a_truncated_edf_is_reported(real_data, tmp_path):
    (path := tmp_path / "cut.edf").write_bytes((real_data / "formats/test.edf").read_bytes()[:600_000])
    assert "cut short" in draft_of(path).warnings[0]


def test_nan_samples_become_a_gap(tmp_path):
    raw = new_raw()
    raw[:, 500:550] = np.nan
    raw[1, 900] = np.inf
    raw.save(path := tmp_path / "nan_raw.fif", verbose="error")
    data = draft_of(path).data
    assert [(e.onset, e.duration, e.trial_type) for e in data.events] == [(5, 0.5, GAP)]
    assert data.info["bads"] == ["Cz"]
    assert np.isfinite(data.signal[:, :]).all()


def test_two_amplifiers_need_the_stream_flag(tmp_path):
    path = write_session(
        tmp_path / "a.xdf", 5, NOISE, Device(**vars(NOISE) | {"name": "other", "labels": ["Oz"]})
    )
    with pytest.raises(UserError, match=r"several streams.*--stream"):
        draft_of(path)
    assert draft_of(path, stream="Other").data.info.ch_names == ["Oz"]


def test_a_session_with_two_amplifiers_takes_the_first(tmp_path):
    recording = Recording(ensure_study(tmp_path).root, "01", "01", "test", 1)
    recording.source_file("").parent.mkdir(parents=True)
    write_session(recording.source_file("eeg.xdf"), 5, NOISE, Device(**vars(NOISE) | {"labels": ["Oz"]}))
    assert list(import_session(recording).channels) == ["Cz"]


@pytest.fixture
def foreign(tmp_path):
    texts = ["Play  yes", "go", "stop", "play no", "blink", "go", "stop", "play no", "go"]
    sent = [(1.0 + 2 * index, text) for index, text in enumerate(texts)]
    for word, length in (("yes", 4000), ("no", 6000)):
        soundfile.write(tmp_path / f"{word}.wav", np.full(length, 0.1), 8000)
    (tmp_path / "map.toml").write_text(
        '[[phase]]\nmarker = "play {text}"\ncondition = "listen"\naudio = "{text}.wav"\ndelay_s = 0.25\n'
        '[[phase]]\nmarker = "GO"\ncondition = "Imagine"\nuntil = "stop"\nnew_trial = false\n'
    )
    return write_session(tmp_path / "a.xdf", 20, NOISE, Markers("cues", "Markers", sent=sent))


def test_a_mapping_makes_trials_and_keeps_other_markers(foreign, tmp_path):
    study, mapping = tmp_path / "study", tmp_path / "map.toml"
    import_path(foreign, study, ImportOptions())
    (recording,) = import_path(foreign, study, ImportOptions(markers=mapping, replace=True))
    assert Study(study).recordings() == [recording]
    rows = [
        (round(e.onset, 2), round(e.duration, 2), e.trial_type, e.trial, e.text, e.status)
        for e in recording.events()
    ]
    assert rows == [
        (1.25, 0.5, "listen", 1, "yes", "ok"),
        (3, 2, "imagine", 1, "yes", "ok"),
        (5, 0, "stop", None, None, None),
        (7.25, 0.75, "listen", 2, "no", "ok"),
        (9, 0, "blink", None, None, None),
        (11, 2, "imagine", 2, "no", "ok"),
        (13, 0, "stop", None, None, None),
        (15.25, 0.75, "listen", 3, "no", "incomplete"),
        (17, 3, "imagine", 3, "no", "incomplete"),
    ]
    assert (study / "stimuli" / recording.events()[0].stim_file).is_file()


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ('marker = "blnk"', "Did you mean 'blink'"),
        ('marker = "go"\nuntil = "stp"', "Did you mean 'stop'"),
        ('marker = "go"\nduration = 2', "Did you mean 'duration_s'"),
        ('marker = "go"\naudio = "maybe.wav"', "does not exist"),
    ],
)
def test_a_wrong_mapping_names_the_mend(foreign, tmp_path, rule, message):
    (tmp_path / "map.toml").write_text(f'[[phase]]\ncondition = "speak"\n{rule}')
    with pytest.raises(UserError, match=message):
        draft_of(foreign, markers=tmp_path / "map.toml")


@pytest.fixture
def n400(tmp_path):
    """The layout and columns of the N400 set, with made-up content."""
    root = tmp_path / "n400"
    (root / "stimuli").mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "N400", "BIDSVersion": "1.4.0"}')
    (root / "task-N400Stimset_eeg.json").write_text('{"PowerLineFrequency": 60}')
    (root / "N400Stimset_stimuli_parameters.tsv").write_text(
        "stim_file\t1\t2\t3\nNPC_cat.wav\tA\tcat.\tn/a\n"
    )
    for name in ("NPC_cat", "intro"):
        soundfile.write(root / "stimuli" / f"{name}.wav", np.full(12_000, 0.1), 8000)
    for subject in ("01", "02"):
        (folder := root / f"sub-{subject}" / "eeg").mkdir(parents=True)
        stem = f"sub-{subject}_task-N400Stimset"
        new_raw(20 + int(subject)).export(folder / f"{stem}_eeg.edf", verbose="error")
        (folder / f"{stem}_channels.tsv").write_text("name\ttype\tstatus\nFz_x\tEEG\tbad\nPz\tVEOG\tgood\n")
        (folder / f"{stem}_events.tsv").write_text(
            "onset\tduration\tstim_onset_s_\ttrial_type\tstim_file\n"
            "n/a\tn/a\t0.5\tintro\tintro.wav\n6.1\t0.4\t5\tNPC\tNPC_cat.wav\n9\tn/a\tn/a\tpress\tn/a\n"
        )
    return root


def test_a_bids_set_gives_trials_from_the_start_of_each_sound(n400, tmp_path, assert_valid_bids):
    study = tmp_path / "study"
    assert [r.subject for r in import_path(n400, study, ImportOptions(subject="02"))] == ["02"]
    (recording,) = import_path(n400, study, ImportOptions())
    assert recording.name == "sub-01_ses-01_task-n400stimset_run-01"
    assert [(e.onset, e.duration, e.trial_type, e.text) for e in recording.events()] == [
        (0.5, 0, "intro", None),
        (5, 1.5, "listen", "A cat."),
        (9, 0, "press", None),
    ]
    info = recording.read_raw().info
    assert (info["bads"], info["line_freq"], info.get_channel_types()) == (["Fz"], 60, ["eeg", "eeg", "eog"])
    assert_valid_bids(study)


def test_a_bids_set_whose_sounds_are_elsewhere_names_the_flag(n400, tmp_path):
    moved = (n400 / "stimuli").rename(tmp_path / "sounds")
    with pytest.raises(UserError, match="--stimuli"):
        draft_of(n400)
    assert list(draft_of(n400, stimuli=moved, subject="01").stimuli) == ["NPC_cat.wav"]
