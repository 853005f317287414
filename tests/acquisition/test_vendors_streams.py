"""Streams like those of makers' LSL programs, over real LSL: recorded, checked before a run, and decoded live."""

import uuid

import numpy as np
import pytest

from acquisition.live.clock import Samples
from acquisition.live.intake import Intake
from acquisition.live.phases import PhaseReader
from acquisition.lsl import load_pylsl
from acquisition.recorder import Recorder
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


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_makers_stream_gives_the_same_eeg_recorded_checked_and_live(program, tmp_path):
    (form, channels, values, first), pylsl, name = PROGRAMS[program], load_pylsl(), uuid.uuid4().hex
    info = pylsl.StreamInfo(name, "EEG", len(channels), SFREQ, form, name)
    listed = info.desc().append_child("channels")
    for fields in channels:
        node = listed.append_child("channel")
        for key, value in fields.items():
            node.append_child_value(key, str(value))
    outlet, stream = pylsl.StreamOutlet(info), find_stream(name)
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
