"""Data that comes cut into trials: MNE's and EEGLAB's epochs, FieldTrip, arrays with labels, and CND."""

import h5py
import mne
import numpy as np
import pandas
import pytest
import scipy.io

from acquisition.importing import ImportOptions, import_path
from studyio.errors import UserError
from tests.acquisition.importing.writers import (
    SITES,
    breaks,
    draft_of,
    drafts_of,
    eeg_names,
    markers,
    microvolts,
    noise,
    said,
    trials,
    write_mapping,
)

# (trials, channels, samples) at 100 Hz, from half a second before time zero.
EEG = np.array([noise(300, seed=seed) for seed in range(6)])
WORDS = ["up", "down", "down", "up", "up", "down"]
CODES = np.array([1 + (word == "down") for word in WORDS])
TIMES = np.arange(300) / 100 - 0.5


def assert_is_the_eeg(draft, texts=WORDS, before_s=0.5):
    np.testing.assert_allclose(microvolts(draft), np.hstack(EEG), atol=1e-4)
    assert trials(draft) == [(3 * n + before_s, 3 - before_s, text, "ok") for n, text in enumerate(texts)]
    assert breaks(draft) == [(300 * n, 0) for n in range(1, 6)]


def epochs(step=500, names=("up", "down"), **more):
    info = mne.create_info([*SITES, "STI 014"], 100, ["eeg"] * 4 + ["stim"])
    data = np.concatenate([1e-6 * EEG, np.broadcast_to(CODES[:, None, None], (6, 1, 300))], axis=1)
    events = np.column_stack([100 + step * np.arange(6), np.zeros(6, int), CODES])
    return mne.EpochsArray(
        data, info, events, -0.5, dict(zip(names, (1, 2), strict=True)), verbose="error", **more
    )


def cell(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


@pytest.mark.parametrize("name", ["a-epo.fif", "a_epo.fif.gz", "cleaned.fif"])
def test_mnes_epochs_are_trials_from_their_time_zero(tmp_path, name):
    epochs(names=("spoken/up", "spoken/down")).save(tmp_path / name, verbose="error")
    assert_is_the_eeg(draft := draft_of(tmp_path / name))
    assert {event.condition for event in draft.data.events if event.trial} == {"speak"}
    assert not (markers(draft) or draft.warnings)


def test_metadata_gives_texts_and_runs_and_keeps_its_other_columns(tmp_path, assert_valid_bids):
    columns = {
        "Word": list("abcdef"),
        "run": [2] * 3 + [5] * 3,
        "condition": ["easy", "hard"] * 3,
        "RT": [0.5, np.nan] * 3,
    }
    metadata = pandas.DataFrame(columns | {"subject_name": "Quixote", "duration": 9})
    epochs(metadata=metadata).save(path := tmp_path / "sub-07_task-words-epo.fif", verbose="error")
    first, second = import_path(path, tmp_path / "study", ImportOptions())
    assert (first.name, second.run) == ("sub-07_ses-01_task-words_run-02", 5)
    event = first.events()[0]
    assert (event.text, event.condition, event.duration) == ("a", "imagine", 2.5)
    assert event.extra == {
        "marker": "up",
        "word": "a",
        "source_condition": "easy",
        "rt": "0.5",
        "source_duration": "9",
    }
    assert_valid_bids(tmp_path / "study")
    with pytest.raises(UserError, match="already"):
        import_path(path, tmp_path / "study", ImportOptions())


def test_epochs_that_share_samples_are_named(tmp_path):
    epochs(step=200).save(tmp_path / "a-epo.fif", verbose="error")
    assert "overlap: no. 1 and 2; 2 and 3" in draft_of(tmp_path / "a-epo.fif").warnings[0]


def test_a_mapping_chooses_and_names_epochs(tmp_path):
    epochs().save(tmp_path / "a-epo.fif", verbose="error")
    mapping = write_mapping(tmp_path, 'marker = "up"; condition = "listen"; text = "arriba"; duration_s = 2')
    draft = draft_of(tmp_path / "a-epo.fif", markers=mapping)
    assert (
        trials(draft) == [(onset, 2, "arriba", "ok") for onset in (0.5, 9.5, 12.5)]
        and len(markers(draft)) == 3
    )


@pytest.mark.parametrize("has_fdt", [False, True])
def test_an_eeglab_epochs_label_is_its_event_at_time_zero(tmp_path, has_fdt):
    rows = [
        (kind, 300 * n + at + 1, n + 1, word)
        for n, word in enumerate(WORDS)
        for kind, at in (("cross", 10), (float(CODES[n]), 50), ("press", 200))
    ]
    fields = {
        "data": "a.fdt" if has_fdt else EEG.transpose(1, 2, 0),
        **{"nbchan": 4, "pnts": 300, "trials": 6, "srate": 100.0, "xmin": -0.5, "xmax": 2.49},
        "chanlocs": np.array([(name,) for name in SITES], [("labels", object)]),
        "event": np.array(rows, [(name, object) for name in ("type", "latency", "epoch", "cue")]),
    }
    scipy.io.savemat(tmp_path / "a.set", {"EEG": fields} if has_fdt else fields, appendmat=False)
    EEG.transpose(0, 2, 1).astype("<f4").tofile(tmp_path / "a.fdt")
    assert_is_the_eeg(draft := draft_of(tmp_path / "a.set"), list(map(str, CODES)))
    assert markers(draft)[:3] == [(10, "cross"), (200, "press"), (310, "cross")]
    mapping = write_mapping(tmp_path, 'where = {cue = "{text}"}; condition = "imagine"')
    assert_is_the_eeg(draft_of(tmp_path / "a.set", markers=mapping))


def test_epochs_that_mne_exported_to_eeglab_come_back(tmp_path):
    epochs().pick("eeg").export(tmp_path / "a.set", verbose="error")
    assert_is_the_eeg(draft_of(tmp_path / "a.set"))


def fieldtrip(**fields):
    return {
        "label": cell(SITES),
        "fsample": 100.0,
        "trial": cell(list(EEG)),
        "time": cell([TIMES] * 6),
    } | fields


@pytest.mark.parametrize(
    "fields", [{}, {"trial": EEG, "time": TIMES, "dimord": "rpt_chan_time"}], ids=["raw", "timelock"]
)
def test_fieldtrips_trials_take_their_labels_and_positions(tmp_path, fields):
    # In centimetres, with the first axis to the nose.
    elec = {
        "label": cell(SITES),
        "chanpos": np.array([[6, 0, 7], [0, 0, 9], [0, 8, 1], [0, -8, 1.0]]),
        "unit": "cm",
    }
    info = np.column_stack([CODES, 10 + np.arange(6)]).astype(float)
    scipy.io.savemat(tmp_path / "a.mat", {"data": fieldtrip(trialinfo=info, elec=elec, **fields)})
    assert_is_the_eeg(draft := draft_of(tmp_path / "a.mat"), list(map(str, CODES)))
    np.testing.assert_allclose(draft.data.info["chs"][2]["loc"][:3], [-0.08, 0, 0.01], atol=1e-9)
    mapping = write_mapping(tmp_path, 'marker = "*"; condition = "imagine"; text = "{trialinfo_2}"')
    assert_is_the_eeg(draft_of(tmp_path / "a.mat", markers=mapping), [str(10 + n) for n in range(6)])


def test_a_trial_that_fieldtrip_filled_with_nan_is_a_gap_and_one_trial_is_continuous(tmp_path):
    holed = EEG.copy()
    holed[1, :, 100:150] = np.nan
    structures = {
        "cut": fieldtrip(trial=cell(list(holed))),
        "whole": fieldtrip(trial=cell([EEG[0]]), time=cell([TIMES])),
    }
    scipy.io.savemat(tmp_path / "a.mat", structures)
    with pytest.raises(UserError, match=r"holds cut, whole.*a\.mat:KEY"):
        draft_of(tmp_path / "a.mat")
    draft = draft_of(tmp_path / "a.mat:cut")
    assert [status for *_, status in trials(draft)] == ["ok", "gap", *["ok"] * 4] and "--labels" in said(
        draft
    )
    assert not (whole := draft_of(tmp_path / "a.mat:whole")).data.events and whole.duration_s == 3


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0)])
def test_an_array_with_labels_is_read_in_any_order_of_axes(tmp_path, order):
    np.savez(tmp_path / "a.npz", X=1e-6 * EEG.transpose(order), y=WORDS, fs=100, ch_names=SITES)
    assert_is_the_eeg(draft := draft_of(tmp_path / "a.npz"), before_s=0)
    assert eeg_names(draft) == SITES


def test_a_matlab_structure_with_a_one_for_each_trials_class(tmp_path):
    epo = {
        "x": EEG.transpose(2, 1, 0),
        "y": np.eye(2)[CODES - 1].T,
        "className": cell(["up", "down"]),
        "clab": cell(SITES),
    }
    epo |= {"fs": 100, "t": 1000 * TIMES}
    scipy.io.savemat(tmp_path / "a.mat", {"epo_train": epo, "epo_test": epo | {"y": epo["y"][::-1]}})
    assert_is_the_eeg(draft_of(tmp_path / "a.mat:epo_train"))


def test_the_labels_of_one_of_several_arrays_go_by_its_name(tmp_path):
    np.savez(tmp_path / "a.npz", X_test=EEG[::-1], y_test=WORDS[::-1], X_train=EEG, y_train=WORDS)
    assert_is_the_eeg(draft_of(tmp_path / "a.npz:X_train", sfreq=100), before_s=0)


@pytest.mark.parametrize("name", ["y.npy", "y.txt", "y.csv"])
def test_labels_may_be_a_file_of_their_own(tmp_path, name):
    np.save(path := tmp_path / "a.npy", EEG)
    np.save(tmp_path / "y.npy", WORDS)
    (tmp_path / "y.txt").write_text("\n".join(WORDS))
    (tmp_path / "y.csv").write_text(
        "\n".join(["Block;Label", *(f"{n // 2};{word}" for n, word in enumerate(WORDS))])
    )
    assert_is_the_eeg(draft := draft_of(path, sfreq=100, labels=str(tmp_path / name)), before_s=0)
    assert [e.block for e in draft.data.events if e.trial] == (
        [0, 0, 1, 1, 2, 2] if name == "y.csv" else [None] * 6
    )


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": EEG, "fs": 100}, "--labels"),
        ({"X": EEG, "y": CODES[:5], "fs": 100}, "--labels"),
        ({"X": EEG, "y": CODES}, "--sfreq"),
        ({"X": EEG[:4], "y": CODES[:4], "fs": 100}, "--layout"),
        ({"X": EEG[0], "fs": 100}, "table of trials"),
    ],
)
def test_an_array_that_leaves_something_open_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(UserError, match=message):
        draft_of(tmp_path / "a.npz")


def test_a_label_among_an_arrays_channels_is_not_eeg(tmp_path):
    with_label = np.concatenate([EEG, np.broadcast_to(CODES[:, None, None], (6, 1, 300))], axis=1)[:5]
    np.savez(tmp_path / "a.npz", X=with_label, y=WORDS[:5], fs=100)
    assert len(eeg_names(draft_of(tmp_path / "a.npz", layout="trials-by-channels-by-samples"))) == 4


def save_as_version_73(path, variables):
    """HDF5 as MATLAB lays it out: transposed, with a cell as references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        pool = file.create_group("#refs#")

        def put(group, name, value):
            if isinstance(value, dict):
                node, kind = group.create_group(name), "struct"
                for field, inner in value.items():
                    put(node, field, inner)
            elif isinstance(value, str):
                node, kind = (
                    group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")),
                    "char",
                )
            elif (array := np.atleast_2d(value)).dtype == object:
                refs = [[put(pool, str(len(pool)), item).ref for item in column] for column in array.T]
                node, kind = group.create_dataset(name, data=np.array(refs, h5py.ref_dtype)), "cell"
            else:
                node, kind = group.create_dataset(name, data=array.T.astype(float)), "double"
            node.attrs["MATLAB_class"] = np.bytes_(kind)
            return node

        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_cnd(folder, save, names, stim_sfreq=100, **fields):
    times = [np.arange(round((2.5 + n / 10) * stim_sfreq)) / stim_sfreq for n in range(6)]
    kinds = {
        "Envelope": lambda n: 2 + np.sin(6 * times[n] + n)[:, None],
        "Spectrogram": lambda n: np.outer(times[n], [1, 2, n]),
    }
    data = np.array([cell([kinds[name](n) for n in range(6)]) for name in names])
    save(
        folder / "dataStim.mat",
        {"stim": {"names": cell(names), "data": data, "fs": stim_sfreq, "stimIdxs": np.arange(1, 7)}},
    )
    for subject in (2, 10):
        eeg = {"dataType": "EEG", "fs": 100, "data": cell([trial.T + subject for trial in EEG])} | fields
        save(folder / f"dataSub{subject}.mat", {"eeg": eeg})


@pytest.mark.parametrize("save", [scipy.io.savemat, save_as_version_73])
@pytest.mark.parametrize(("names", "stim_sfreq"), [(["Envelope"], 100), (["Spectrogram", "Envelope"], 50)])
def test_cnd_gives_trials_in_the_order_of_recording_with_their_features(tmp_path, save, names, stim_sfreq):
    write_cnd(tmp_path, save, names, stim_sfreq, origTrialPosition=np.array([3, 1, 2, 6, 5, 4]))
    second, tenth = import_path(tmp_path, study := tmp_path / "study", ImportOptions())
    order, events = [1, 2, 0, 5, 4, 3], [event for event in second.events() if event.trial]
    assert (second.subject, tenth.subject) == ("2", "10")
    np.testing.assert_allclose(1e6 * second.read_raw().get_data(), np.hstack(EEG[order]) + 2, atol=1e-4)
    for n, event in zip(order, events, strict=True):
        assert (event.condition, event.extra["stimulus"]) == ("listen", str(n + 1))
        envelope = np.load(study / "stimuli" / event.envelope_file)
        assert len(envelope) == round(100 * event.duration) == 250 + 10 * n
        np.testing.assert_allclose(
            envelope[40:-40], 2 + np.sin(6 * np.arange(40, len(envelope) - 40) / 100 + n), atol=0.02
        )
        if "Spectrogram" in names:
            spectrogram = np.load(study / "stimuli" / event.extra["spectrogram_file"])
            assert (spectrogram[50].tolist(), event.extra["features_sfreq"]) == ([1, 2, n], "50")


def test_cnds_padding_comes_before_the_stimulus_and_a_missing_stimulus_is_said(tmp_path):
    write_cnd(tmp_path, scipy.io.savemat, ["Envelope"], paddingStartSample=30)
    assert trials(draft_of(tmp_path, subject="10"))[:2] == [(0.3, 2.5, None, "ok"), (3.3, 2.6, None, "ok")]
    with pytest.raises(UserError, match=r"dataSub1\.mat"):
        draft_of(tmp_path / "dataStim.mat")
    (tmp_path / "dataStim.mat").unlink()
    assert all("No dataStim.mat" in draft.warnings[0] for draft in drafts_of(tmp_path))


def test_a_real_cnd_pair_imports_with_the_values_that_scipy_reads(real_data, tmp_path, assert_valid_bids):
    (recording,) = import_path(real_data / "cnd/dataSub1.mat", tmp_path, ImportOptions())
    eeg, stim = (
        scipy.io.loadmat(real_data / f"cnd/data{name}.mat", simplify_cells=True) for name in ("Sub1", "Stim")
    )
    raw, events = recording.read_raw(), [event for event in recording.events() if event.trial]
    np.testing.assert_allclose(1e6 * raw.get_data("eeg"), np.vstack(eeg["eeg"]["data"]).T, rtol=1e-6)
    for event, features in zip(events, stim["stim"]["data"].T, strict=True):
        np.testing.assert_allclose(
            np.load(tmp_path / "stimuli" / event.envelope_file), features[0], rtol=1e-6
        )
        np.testing.assert_allclose(
            np.load(tmp_path / "stimuli" / event.extra["phonetic_features_file"]), features[3]
        )
    # BioSemi's A1 is the vertex, and A2 to A4 lie behind it.
    assert [np.sign(channel["loc"][1].round(4)) for channel in raw.info["chs"][:4]] == [0, -1, -1, -1]
    assert_valid_bids(tmp_path)
