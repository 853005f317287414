"""Streams like those of makers' LSL programs, over real LSL: recorded, checked before a run, and decoded live."""

import uuid

import numpy as np
import pytest

from acquisition.importing import ImportOptions, import_path
from acquisition.live.clock import Samples
from acquisition.live.intake import Intake
from acquisition.live.phases import PhaseReader
from acquisition.lsl import load_pylsl
from acquisition.recorder import Recorder
from acquisition.rig.channel_map import mapped_stream
from acquisition.rig.doubts import stream_doubts
from acquisition.rig.settings import Eeg, load_rig
from acquisition.simulation.caps import CAPS
from acquisition.streams import find_stream
from paradigms.checks import eeg_rows, in_volts
from tests.acquisition.importing.writers import SITES, draft_of, markers, microvolts, noise

SFREQ, N_SAMPLES = 250, 750
EEG = noise(N_SAMPLES).round(1)
CODES = np.zeros(N_SAMPLES)
CODES[300:304] = 202
COUNTER, LEVEL = np.arange(N_SAMPLES) % 128, np.full(N_SAMPLES, 4)


def described(labels, **fields):
    return [{"label": label, **fields} for label in labels]


# Each program's channel format, channels, values, and the first row of its EEG.
PROGRAMS = {
    "BrainAmp": (
        "int16",
        described(SITES, type="EEG", unit="microvolts", scaling_factor=0.1),
        (10 * EEG).round(),
        0,
    ),
    "BioSemi": (
        "float32",
        [
            *described(["Trig1"], type="Trigger"),
            *described(["A1", "A2", "A3", "A4", "EX1"], type="EEG", unit="microvolts"),
        ],
        np.vstack([CODES + 0x98FF00 - 2**24, EEG, 50 * EEG[0]]),
        1,
    ),
    "eego": (
        "float32",
        described([f"Ch{n}" for n in range(4)], type="EEG", unit="microvolts"),
        1e-6 * EEG,
        0,
    ),
    "Emotiv": (
        "float32",
        described(
            ["Timestamp", "Counter", "Interpolate", *SITES, "CQ_T7", "HardwareMarker", "Markers"],
            type="EEG",
            unit="microvolts",
        ),
        np.vstack([1.6e9 + 0 * LEVEL, COUNTER, 0 * LEVEL, EEG, LEVEL, 0 * LEVEL, CODES]),
        3,
    ),
}


def outlet_of(name, form, channels):
    info = load_pylsl().StreamInfo(name, "EEG", len(channels), SFREQ, form, name)
    listed = info.desc().append_child("channels")
    for fields in channels:
        node = listed.append_child("channel")
        for key, value in fields.items():
            node.append_child_value(key, str(value))
    return load_pylsl().StreamOutlet(info)


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_makers_stream_gives_the_same_eeg_recorded_checked_and_live(program, tmp_path):
    (form, channels, values, first), pylsl, name = PROGRAMS[program], load_pylsl(), uuid.uuid4().hex
    outlet, stream = outlet_of(name, form, channels), find_stream(name)
    recorder = Recorder(tmp_path / "a.xdf", [stream]).start()
    with Intake(stream, PhaseReader(), markers=None, unit=None, patience_s=2) as intake:
        outlet.push_chunk(np.ascontiguousarray(values.T, form), pylsl.local_clock())
        # It ends when the stream has been silent for its patience.
        arrivals = intake.arrivals(lambda: False)
        live = np.hstack([each.volts for each in arrivals if isinstance(each, Samples)])
    recorder.stop()
    draft = draft_of(tmp_path / "a.xdf")
    assert eeg_rows(stream) == list(range(first, first + 4))
    for found in (microvolts(draft), 1e6 * in_volts(stream, values), 1e6 * live[eeg_rows(stream)]):
        np.testing.assert_allclose(found, EEG, atol=1e-4)
    assert markers(draft) == [(300, "202")] * (program in ("BioSemi", "Emotiv"))


CAP = noise(N_SAMPLES, 64).round(1)
MICROVOLTS = {"type": "EEG", "unit": "microvolts"}
HEADSET = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]
# Each preset's channel format, channels and values; its first and last electrode; and what is said without it.
WHOLE_CAPS = {
    "brainamp": (
        "int16",
        [
            *described(CAPS["64"], scaling_factor=0.1, **MICROVOLTS),
            *described(["triggerStream"], type="EEG", unit="code"),
        ],
        np.vstack([(10 * CAP).round(), np.where(np.arange(N_SAMPLES) == 300, 202, -1)]),
        ("Fp1", "I2"),
        ["are counts", "--rig brainamp"],
    ),
    "biosemi-64": (
        "float32",
        [
            *described(["Trig1"], type="Trigger"),
            *described([f"{bundle}{n}" for bundle in "AB" for n in range(1, 33)], **MICROVOLTS),
            *described([f"EX{n}" for n in range(1, 9)], type="EXG", unit="microvolts"),
        ],
        np.vstack([CODES + 0x98FF00 - 2**24, CAP, 50 * CAP[:8]]),
        ("Fp1", "O2"),
        ["A1 to B32 are not 10-20 names", "biosemi-64", "Trig1 carries status bits"],
    ),
    "eego-64": (
        "float32",
        described([f"Ch{n}" for n in range(64)], **MICROVOLTS),
        1e-6 * CAP,
        ("Fp1", "Oz"),
        ["taken as V; the rig's eeg.unit", "Ch0 to Ch63 are not 10-20 names", "preset eego"],
    ),
    "emotiv": (
        "float32",
        described(
            ["Timestamp", "Counter", "Interpolate", *HEADSET, "CQ_T7", "HardwareMarker", "Markers"],
            **MICROVOLTS,
        ),
        np.vstack([1.6e9 + 0 * LEVEL, COUNTER, 0 * LEVEL, CAP[:14], LEVEL, 0 * LEVEL, CODES]),
        ("AF3", "AF4"),
        ["Not taken as EEG: Timestamp (misc), Counter (misc)", "--rig emotiv"],
    ),
}


@pytest.mark.parametrize("preset", WHOLE_CAPS)
def test_a_preset_settles_what_is_in_doubt_without_it(preset, tmp_path, assert_valid_bids):
    (form, channels, values, ends, doubts), name = WHOLE_CAPS[preset], uuid.uuid4().hex
    outlet, stream, eeg = outlet_of(name, form, channels), find_stream(name), load_rig(preset).eeg
    with Recorder(tmp_path / "a.xdf", [stream]):
        outlet.push_chunk(np.ascontiguousarray(values.T, form), load_pylsl().local_clock())
    without = " ".join(stream_doubts(stream, values, Eeg()))
    assert all(doubt in without for doubt in doubts), without
    assert not stream_doubts(mapped_stream(stream, eeg), values, eeg)

    (run,) = import_path(tmp_path / "a.xdf", tmp_path / "study", ImportOptions(rig=preset))
    raw = run.read_raw().pick(["eeg", "eog"])
    assert (raw.ch_names[0], raw.ch_names[-1]) == ends and raw.get_montage() and not run.details["warnings"]
    np.testing.assert_allclose(1e6 * raw.get_data(), CAP[: len(raw.ch_names)], atol=1e-3)
    assert len(raw.ch_names) == (14 if preset == "emotiv" else 64)
    assert [(e.onset, e.trial_type) for e in run.events()] == [(1.2, "202")] * (preset != "eego-64")
    assert eeg.sidecar.items() <= run.sidecar.items()
    if preset == "biosemi-64":
        assert_valid_bids(run.root)
