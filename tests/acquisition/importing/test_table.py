import mne
import numpy as np
import pandas
import pytest
import scipy.io
import soundfile

from acquisition.importing import ImportOptions, import_path
from acquisition.importing.reading import read_path
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.events import JOIN
from studyio.study import Study
from tests.acquisition.importing.writers import breaks, draft_of, eeg_names, microvolts, trials

EEG = np.random.default_rng(0).normal(0, 10, (3, 300, 4)).round(3)


@pytest.fixture
def table(tmp_path):
    for number, trial in enumerate(EEG):
        np.savez(tmp_path / f"t{number}.npz", eeg=trial, envelope=np.abs(trial[:, :1]))
    tone = np.r_[np.zeros(4000), 0.3 * np.sin(np.arange(8000) * 0.3), np.zeros(4000)]
    soundfile.write(tmp_path / "tone.wav", tone, 8000)

    def write(*lines):
        (tmp_path / "trials.csv").write_text("\n".join(lines), "utf-8")
        return tmp_path / "trials.csv"

    return write


def test_trials_are_joined_with_their_envelopes_sounds_and_texts(table, tmp_path, assert_valid_bids):
    path = table(
        "subject,trial,condition,eeg,sfreq,envelope,audio,text,name",
        "a,1,listen,t0.npz:eeg,100,t0.npz:envelope,tone.wav,水,Jane",
        "a,2,Spoken,t1.npz:eeg,100,,tone.wav,two,Jane",
        "a,3,imagine,T2.NPZ:EEG,100,,tone.wav,three,Jane",
    )
    (recording,) = import_path(path, study := tmp_path / "study", ImportOptions())
    np.testing.assert_allclose(recording.read_raw().get_data(), EEG.reshape(-1, 4).T * 1e-6, rtol=1e-6)
    heard, spoken, imagined = trials = [event for event in recording.events() if event.trial]
    assert [(e.onset, e.duration, e.status, e.text) for e in trials] == [
        (0, 3, "ok", "水"),
        (3, 3, "ok", "two"),
        (6, 3, "ok", "three"),
    ]
    assert [event.onset for event in recording.events() if event.trial_type == JOIN] == [3, 6]
    np.testing.assert_allclose(
        np.load(study / "stimuli" / heard.envelope_file), np.abs(EEG[0, :, 0]), rtol=1e-6
    )
    assert heard.stim_file == imagined.stim_file
    assert spoken.stim_file is None
    track = read_audio(recording.audio_file("microphone"))[0]
    np.testing.assert_allclose(
        track[24_000:40_000], read_audio(study / "stimuli" / heard.stim_file)[0], atol=1e-6
    )
    assert (spoken.voice_onset, spoken.voice_offset) == pytest.approx((0.5, 1.5), abs=0.02)
    assert "Jane" not in recording.file("events.tsv").read_text("utf-8")
    assert_valid_bids(study)


def test_importing_again_adds_only_new_trials(table, tmp_path):
    lines = ["subject,eeg,sfreq", *(f"a,t{number}.npz:eeg,100" for number in range(3))]
    study = tmp_path / "study"
    import_path(table(*lines[:3]), study, ImportOptions())
    with pytest.raises(UserError, match=r"already.*--replace"):
        import_path(table(*lines[:3]), study, ImportOptions())
    with pytest.raises(UserError, match="also holds trials"):
        import_path(table(*lines[:2]), study, ImportOptions(replace=True))
    import_path(table(*lines), study, ImportOptions())
    assert [recording.read_raw().n_times for recording in Study(study).recordings()] == [600, 300]
    import_path(table(*lines), study, ImportOptions(replace=True))
    assert [recording.read_raw().n_times for recording in Study(study).recordings()] == [900]


@pytest.mark.parametrize(
    "name",
    ["a.npy", "turned.npy", "volts.npy", "a.mat:data.eeg", "a.csv", "german.csv", "a.txt", "pandas.tsv"],
)
def test_every_kind_of_array_gives_the_same_volts(table, tmp_path, name):
    np.save(tmp_path / "a.npy", EEG[0])
    np.save(tmp_path / "turned.npy", EEG[0].T)
    np.save(tmp_path / "volts.npy", EEG[0] * 1e-6)
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"eeg": EEG[0], "fs": 100}})
    np.savetxt(tmp_path / "a.txt", EEG[0])
    np.savetxt(
        tmp_path / "a.csv", np.c_[np.arange(300), EEG[0]], "%.3f", ",", header="time,C3,C4,Cz,Pz", comments=""
    )
    pandas.DataFrame(EEG[0]).to_csv(tmp_path / "pandas.tsv", sep="\t")
    german = (tmp_path / "a.csv").read_text().replace(",", ";").replace(".", ",")
    (tmp_path / "german.csv").write_text(german, "utf-16")
    data = read_path(table("eeg,sfreq", f"{name},100"), ImportOptions())[0].data
    np.testing.assert_allclose(data.signal[:, :], EEG[0].T * 1e-6)
    assert data.info.ch_names[0] == ("C3" if name.endswith("csv") else "EEG001")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a,2,listen,nothing.npy,100,", "line 3: .*does not exist"),
        ("a,2,listen,t1.npz,100,", "line 3: .*holds eeg, envelope"),
        ("a,2,listen,t1.npz:eg,100,", "Did you mean 'eeg'"),
        ("a,2,lisen,t1.npz:eeg,100,", "Did you mean 'listen'"),
        ("a,1,listen,t1.npz:eeg,100,", "repeats trial 1 of line 2"),
        ("a,2,listen,t1.npz:eeg,,", "--sfreq"),
        ("a,2,listen,t1.npz:eeg,-5,", "line 3: 'sfreq'"),
        ("a,2,listen,t1.npz:envelope,100,", "other channels"),
        ("a,2,listen,t1.npz:eeg,100,short.npy", "one value for each EEG sample"),
        ("b,1,listen,hole.csv,100,", "hole.csv, line 2 lacks a number"),
        ("b,1,listen,nan.npy,100,", "NaN"),
        ("b,1,listen,square.npy,100,", "--layout"),
        ("b,1,listen,pickled.npy,100,", "cannot be read"),
        ("../b,1,listen,t1.npz:eeg,100,", "letters and digits"),
    ],
)
def test_a_wrong_line_is_named_and_nothing_is_written(table, tmp_path, line, message):
    (tmp_path / "hole.csv").write_text("C3,C4,Cz\nn/a,2,3\n" + "4,6,5\n" * 300)
    np.save(tmp_path / "nan.npy", EEG[0] * np.nan)
    np.save(tmp_path / "short.npy", np.ones(100))
    np.save(tmp_path / "square.npy", np.ones((64, 64)))
    np.save(tmp_path / "pickled.npy", np.array([{}, {}]))
    path = table("subject,trial,condition,eeg,sfreq,envelope", "a,1,listen,t0.npz:eeg,100,", line)
    with pytest.raises(UserError, match=message):
        import_path(path, tmp_path / "study", ImportOptions())
    assert not (tmp_path / "study").exists()


def test_a_matlab_73_array_is_read(table, tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["eeg"] = EEG[0].T
        file["eeg"].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    data = read_path(table("eeg,sfreq", "a.mat:eeg,100"), ImportOptions())[0].data
    np.testing.assert_allclose(data.signal[:, :], EEG[0].T * 1e-6)


def test_flags_settle_names_types_unit_and_positions(table):
    options = ImportOptions(
        channels="fz, Cz,Pz,eye", channel_type=["EY*=eog"], unit="mV", montage="standard_1020"
    )
    data = read_path(table("eeg,sfreq", "t0.npz:eeg,100"), options)[0].data
    assert data.info.get_channel_types() == ["eeg", "eeg", "eeg", "eog"]
    assert list(data.info.get_montage().get_positions()["ch_pos"]) == ["fz", "Cz", "Pz"]
    np.testing.assert_allclose(data.signal[:, :], EEG[0].T * 1e-3)


@pytest.mark.parametrize(
    ("bundles", "montage"), [("AB", None), ("ABCD", "biosemi128"), ("ABCDEFGH", "biosemi256")]
)
def test_a_lettered_cap_is_placed_by_its_size(table, tmp_path, bundles, montage):
    names = [f"{bundle}{number}" for bundle in bundles for number in range(1, 33)]
    np.save(tmp_path / "cap.npy", np.random.default_rng(0).normal(0, 10, (600, len(names))))
    info = read_path(table("eeg,sfreq", "cap.npy,100"), ImportOptions(channels=",".join(names)))[0].data.info
    expected = mne.create_info(names, 100, "eeg").set_montage(montage)
    np.testing.assert_allclose(*([ch["loc"][:3] for ch in each["chs"]] for each in (info, expected)))


def test_the_dtu_table_needs_no_flag_and_says_what_it_assumed(real_data, tmp_path, eegspeech):
    done = eegspeech("import", real_data / "dtu/trials.csv", "--study", tmp_path)
    assert done.stderr.count("--unit") == done.stderr.count("--channels") == 1
    recordings = Study(tmp_path).recordings()
    assert len(recordings) == 9
    original = np.load(real_data / "dtu/DTU_S1_001.npz")["eeg"]
    np.testing.assert_allclose(
        recordings[0].read_raw().get_data(start=3200, stop=6400) * 1e6, original.T, rtol=1e-6
    )


def test_labels_counters_and_stamps_in_a_trials_file_are_not_eeg(table, tmp_path):
    for number, trial in enumerate(EEG):
        columns = {"Sample Index": np.arange(300) % 256, "Epoch": number, "Label": number % 2, "Mood": 3}
        columns |= {f"EXG Channel {n}": trial[:, n] for n in range(4)} | {"Accel Channel 0": trial[:, 0] / 99}
        columns |= {"Timestamp (Formatted)": pandas.date_range("2020-01-01", periods=300, freq="10ms")}
        text = pandas.DataFrame(columns).to_csv(index=False)
        (tmp_path / f"t{number}.txt").write_text(f"%OpenBCI Raw EXG Data\n%Sample Rate = 100 Hz\n{text}")
    draft = draft_of(table("eeg,sfreq", *(f"t{number}.txt,100" for number in range(3))))
    assert eeg_names(draft) == [f"EXG Channel {n}" for n in range(4)]
    np.testing.assert_allclose(microvolts(draft), EEG.reshape(-1, 4).T)


def test_a_dropout_inside_a_trials_file_is_a_gap(table, tmp_path):
    stamps = np.r_[:100, 150:350] / 100
    np.savetxt(tmp_path / "a.csv", np.c_[stamps, EEG[0]], "%.3f", ",", header="time,C3,C4,Cz,Pz", comments="")
    draft = draft_of(table("eeg,sfreq", "a.csv,100"))
    assert (breaks(draft), trials(draft)) == ([(100, 50)], [(0, 3.5, None, "gap")])


@pytest.mark.parametrize("units", [["uV", "V", "mV"], ["", "", ""], ["µV", "", "mV"]])
def test_each_trial_has_its_own_unit(table, tmp_path, units):
    for number, factor in enumerate((1, 1e-6, 1e-3)):
        np.save(tmp_path / f"t{number}.npy", EEG[number] * factor)
    draft = draft_of(table("eeg,sfreq,unit", *(f"t{n}.npy,100,{unit}" for n, unit in enumerate(units))))
    np.testing.assert_allclose(microvolts(draft), EEG.reshape(-1, 4).T)
    assert bool(draft.warnings) == ("" in units)


def test_a_table_that_names_nobody_is_one_subjects_also_when_it_has_grown(table, tmp_path):
    lines, study = ["session,run,eeg,sfreq", "1,2,t0.npz:eeg,100", "2,7,t1.npz:eeg,100"], tmp_path / "study"
    import_path(table(*lines), study, ImportOptions())
    import_path(table(*lines, "3,1,t2.npz:eeg,100"), study, ImportOptions())
    assert [(r.subject, r.session, r.run) for r in Study(study).recordings()] == [
        ("01", "1", 2),
        ("01", "2", 7),
        ("01", "3", 1),
    ]
