"""`replay` and `decode --live` over real LSL."""

import json
import signal
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from acquisition.importing.opening import recordings_in
from acquisition.live.decoded import DECODED, DecodedInlet
from acquisition.live.replay import Replay
from acquisition.lsl import load_pylsl
from acquisition.recorder import Recorder
from acquisition.streams import find_stream, open_inlet
from decoding.inference import decode_recordings
from decoding.run import Run
from decoding.training import train
from eegspeech.live import LiveOptions, decode_live
from studyio.audio import read_audio, within_full_scale
from studyio.errors import UserError, notes
from studyio.events import GAP, JOIN, Event
from studyio.study import Recording, Study
from studyio.study_writer import RecordingData, add_recording

STORED = Path(__file__).parents[1] / "stored" / "format_1"
(RECORDING,) = Study(STORED / "study").recordings()
SFREQ = 160


@pytest.fixture
def name():
    return f"live-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def said(caplog):
    notes.addHandler(caplog.handler)
    with caplog.at_level("INFO", notes.name):
        yield caplog
    notes.removeHandler(caplog.handler)


@pytest.fixture(scope="module")
def causal_run(tmp_path_factory):
    return train(
        "ridge-causal", STORED / "study", tmp_path_factory.mktemp("causal"), overrides=["split.folds=2"]
    )


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    """The stored recording with a gap in one trial, a seam in the rest phase of another, and one marked bad."""
    raw, events = RECORDING.read_raw(), RECORDING.events()
    seam_s = round((events[9].onset + events[9].duration + 0.1) * SFREQ) / SFREQ
    lost_at = round(events[3].onset * SFREQ) + 16
    signal = raw.get_data()
    signal[:, lost_at : lost_at + 40] = 0
    events = [replace(e, stim_file=None, status="bad" if e.trial == 6 else "ok") for e in events]
    events += [Event(lost_at / SFREQ, 0.25, GAP), Event(seam_s, 0.0, JOIN)]
    recording = replace(RECORDING, root=tmp_path_factory.mktemp("broken"))
    add_recording(recording, RecordingData(signal, raw.info, events, simulated=True))
    return recording


@contextmanager
def in_background(function):
    thread = threading.Thread(target=function, daemon=True)
    thread.start()
    yield
    thread.join(60)
    assert not thread.is_alive()


def content(rows):
    return [row | {"file": Path(row["file"]).read_bytes()} if "file" in row else row for row in rows]


def printed(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8-sig")


def test_a_causal_run_gives_live_what_it_gives_offline(causal_run, broken, name, tmp_path, capsys, said):
    offline = decode_recordings(Run(causal_run), [broken], tmp_path / "offline", as_live=True)
    inlets = {}

    def listen_then_replay():
        inlets["trials"] = DecodedInlet(find_stream(f"{name}-out", wait_s=60))
        inlets["frames"] = open_inlet(find_stream(f"{name}-out-continuous-frames"))
        Replay(broken, speed=40, name=name).play()

    with in_background(listen_then_replay):
        options = LiveOptions(stream=name, name=f"{name}-out", wait=60, mute=True)
        decode_live(Run(causal_run), options, folder=tmp_path / "live", as_json=True)
    rows = printed(capsys)
    assert content(row for row in rows if "trial" in row) == content(offline) and len(offline) == 7
    assert "decodes sample by sample" in said.text and "Gap: 0.250 s of EEG were lost" in said.text

    stem = f"{broken.name}_continuous"
    expected = table(tmp_path / "offline" / f"{stem}.csv")
    frames, stamps = inlets["frames"].pull_chunk(max_samples=4096, as_numpy=True)
    np.testing.assert_allclose(stamps - stamps[0], expected[:, 0], atol=1e-5)
    on_screen = [frame for row in rows for frame in row.get("frames", ())]
    for found in (table(tmp_path / "live" / f"{stem}.csv")[:, 1:], frames, on_screen):
        np.testing.assert_allclose(found, expected[:, 1:], atol=1e-4)
    sounds = [read_audio(tmp_path / side / f"{stem}.wav")[0] for side in ("live", "offline")]
    np.testing.assert_allclose(*sounds, atol=2**-14)
    assert len(sounds[0]) / 16000 == pytest.approx(26.36, abs=0.03) and sounds[0].std() > 1e-3

    messages = [message for message in inlets["trials"].messages() if message.name == DECODED]
    for message, row in zip(messages, offline, strict=True):
        sent = within_full_scale(inlets["trials"].speech(message))
        np.testing.assert_allclose(sent, read_audio(row["file"])[0], atol=2**-15)


@pytest.mark.parametrize(("recipe", "n_trials"), [("ctc", None), ("lstm-mfcc", 5)])
def test_a_run_that_needs_the_future_says_so_and_equals_offline(
    recipe, n_trials, name, tmp_path, capsys, said
):
    run = Run(STORED / "runs" / recipe)
    offline = decode_recordings(run, [RECORDING], tmp_path / "offline", as_live=True)
    with in_background(Replay(RECORDING, speed=50, name=name).play):
        options = LiveOptions(stream=name, name=f"{name}-out", trials=n_trials, mute=True)
        decode_live(run, options, folder=tmp_path / "live", as_json=True)
    rows = printed(capsys)
    assert content(rows) == content(offline[:n_trials]) and len(rows) == (n_trials or 8)
    assert list(map(json.loads, (tmp_path / "live" / "trials.jsonl").read_text().splitlines())) == rows
    assert "needs the future" in said.text and "cleaning.causal is false" in said.text


def test_another_rig_with_plain_markers_and_no_unit_until_it_dies(name, tmp_path, capsys, said):
    run, raw, pylsl = Run(STORED / "runs" / "word-classifier"), RECORDING.read_raw(), load_pylsl()
    offline = decode_recordings(run, [RECORDING], tmp_path, as_live=True)
    (tmp_path / "markers.toml").write_text('phase = [{marker = 5, condition = "speak", until = 6}]')

    def rig():
        info = pylsl.StreamInfo(name, "ExG", 8, SFREQ, "float32", "")
        info.set_channel_labels([label.lower() for label in raw.ch_names[::-1]])
        eeg = pylsl.StreamOutlet(info)
        codes = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-codes", "Codes", 1, 0, "int32", ""))
        assert eeg.wait_for_consumers(60)
        origin = pylsl.local_clock()
        for event in (event for event in RECORDING.events() if event.condition == "speak"):
            codes.push_sample([5], origin + event.onset)
            codes.push_sample([6], origin + event.onset + event.duration)
        eeg.push_chunk(1e6 * raw.get_data(stop=20 * SFREQ)[::-1].T, origin + 20 - 1 / SFREQ)
        while "trial-006" not in str(
            list(tmp_path.glob("live/*.jsonl")) and (tmp_path / "live/trials.jsonl").read_text()
        ):
            time.sleep(0.05)

    options = LiveOptions(name, f"{name}-codes", tmp_path / "markers.toml", wait=2, name=f"{name}-out")
    with in_background(rig), pytest.raises(UserError, match=r"sent nothing for \d s, after 20.0 s.*6 trial"):
        decode_live(run, options, folder=tmp_path / "live", as_json=True)
    keys = ("onset", "duration", "text")
    assert [[row[key] for key in keys] for row in printed(capsys)] == [
        [row[k] for k in keys] for row in offline[:6]
    ]
    assert "taken as uV" in said.text and "ALARM" in said.text


def test_the_commands_decode_windows_until_ctrl_c(causal_run, name, tmp_path):
    def start(*arguments):
        command = [sys.executable, "-m", "eegspeech", *map(str, arguments)]
        return subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=tmp_path
        )

    live = ["--live", "--stream", name, "--name", f"{name}-out", "--wait", 90, "--window", 1, "--hop", 0.5]
    with start("replay", STORED / "study", "--name", name, "--speed", 3) as replay:
        with start("decode", causal_run, *live, "--json", "--mute") as decoder:
            rows = (row for row in map(json.loads, decoder.stdout) if "trial" in row)
            first = [next(rows), next(rows)]
            decoder.send_signal(signal.SIGINT)
            n_windows, errors = 2 + len(list(rows)), decoder.stderr.read()
        replay.send_signal(signal.SIGINT)
    assert (decoder.returncode, replay.returncode) == (0, 0), errors
    assert [(row["onset"], row["duration"]) for row in first] == [(0, 1), (0.5, 1)]
    assert f"Decoded {n_windows} trials" in errors and n_windows < 50
    assert len(list(tmp_path.glob("decoded-*/*_window-*.wav"))) == n_windows


def test_a_recorded_replay_imports_as_the_recording(broken: Recording, name, tmp_path, monkeypatch):
    monkeypatch.setattr("acquisition.live.replay._LINGER_S", 1.0)
    with in_background(Replay(broken, speed=30, name=name).play):
        recorder = Recorder(
            tmp_path / "again.xdf", [find_stream(name), find_stream(f"{name}-markers")]
        ).start()
    recorder.stop()
    with recordings_in(tmp_path / "again.xdf") as (again,):
        np.testing.assert_allclose(again.read_raw().get_data(), broken.read_raw().get_data(), atol=1e-10)
        assert again.simulated
        found = [event for event in again.events() if event.trial_type != "replay_end"]
    for new, old in zip(found, broken.events(), strict=True):
        assert (new.trial_type, new.trial, new.text) == (old.trial_type, old.trial, old.text)
        assert (new.onset, new.duration) == pytest.approx((old.onset, old.duration), abs=1e-3)
        # The seam lies in the rest phase of trial 4.
        assert new.status == ("gap" if old.trial in (2, 4) else old.status)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --live"),
        (["file.xdf", "--trials", 3], "--trials belongs to --live"),
        (["--live", "--hop", 1], "--hop needs --window"),
    ],
)
def test_flags_that_do_not_go_together(eegspeech, arguments, message):
    assert message in eegspeech("decode", "run", *arguments, code=2).stderr


def test_no_stream_and_an_occupied_folder(causal_run, name, tmp_path):
    with pytest.raises(UserError, match=f"No LSL stream named '{name}'.*EEGSPEECH_LSL_NETWORK"):
        decode_live(Run(causal_run), LiveOptions(name, wait=0.1, name=f"{name}-out"), folder=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(UserError, match="exists already"):
        decode_live(Run(causal_run), LiveOptions(), folder=causal_run)
