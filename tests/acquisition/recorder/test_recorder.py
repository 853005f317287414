import signal
import subprocess
import sys
import time
import uuid

import numpy as np
import psutil
import pytest
import pyxdf

from acquisition.importing import ImportOptions, import_path
from acquisition.lsl import NETWORK_VARIABLE, load_pylsl
from acquisition.recorder import Recorder
from acquisition.streams import Stream, find_stream
from acquisition.xdf.reader import read_xdf
from benchmarks.recorder_rig import CountingSender, LabRecorder
from studyio.errors import UserError
from studyio.events import GAP

pylsl = load_pylsl()


def wait_until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def wait_for_samples(recorder, count):
    wait_until(lambda: recorder.health().streams[0].samples >= count)


def counts(path):
    found = read_xdf(path).streams[0]
    return found.values.read(0, found.n_samples)[:, 0]


def recording(path, sender):
    """`eegspeech record`, once it has begun."""
    command = [sys.executable, "-m", "eegspeech", "record", path, "--stream", sender.stream.name]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    assert any("Recording" in line for line in process.stderr)
    return process


def new_outlet(form, n_channels, sfreq):
    name = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Test", n_channels, sfreq, form, name))
    return outlet, Stream.from_xml(outlet.get_info().as_xml())


@pytest.fixture
def sender():
    sender = CountingSender("Test", 8, 500).start()
    yield sender
    sender.stop()


def test_every_format_is_stored_as_it_was_sent(tmp_path):
    forms = ("float32", "double64", "int8", "int16", "int32")
    outlets, streams = zip(*(new_outlet(form, 3, 1000) for form in forms), strict=True)
    values = np.random.default_rng(0).normal(0, 30, (150, 3))
    sent = [values.astype(form.replace("double", "float")) for form in forms]
    with Recorder(tmp_path / "ours.xdf", streams):
        for outlet, chunk in zip(outlets, sent, strict=True):
            outlet.push_chunk(chunk)
    found = {s["info"]["name"][0]: s["time_series"] for s in pyxdf.load_xdf(tmp_path / "ours.xdf")[0]}
    for stream, chunk in zip(streams, sent, strict=True):
        np.testing.assert_array_equal(found[stream.name], chunk)


@pytest.mark.skipif(sys.platform == "win32", reason="Under Wine, LabRecorder can lose a short stream.")
def test_samples_and_markers_are_identical_to_labrecorders(tmp_path):
    forms = ("float32", "double64", "int8", "int16", "int32", "int64")
    outlets, streams = zip(
        *(new_outlet(form, 3, 1000) for form in forms), new_outlet("string", 2, 0), strict=True
    )
    chance = np.random.default_rng(0)
    shared = [stream for stream in streams if stream.channel_format != "int64"]  # LabRecorder refuses it.
    peer = LabRecorder(tmp_path / "peer.xdf", shared)
    try:
        with Recorder(tmp_path / "ours.xdf", streams):
            for number in range(20):
                for outlet, form in zip(outlets, forms, strict=False):
                    outlet.push_chunk(chance.normal(0, 30, (150, 3)).astype(form.replace("double", "float")))
                outlets[-1].push_sample([f"marker {number} 水", "x" * 20 * number])
                time.sleep(0.02)
        size = (tmp_path / "ours.xdf").stat().st_size
        wait_until(lambda: (tmp_path / "peer.xdf").stat().st_size > 0.6 * size)
    finally:
        peer.stop()
    ours, theirs = (
        {
            s["info"]["name"][0]: s
            for s in pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]
        }
        for path in (tmp_path / "ours.xdf", tmp_path / "peer.xdf")
    )
    assert [len(ours[stream.name]["time_stamps"]) for stream in streams] == [3000] * len(forms) + [20]
    for stream in shared:
        np.testing.assert_array_equal(ours[stream.name]["time_series"], theirs[stream.name]["time_series"])
        np.testing.assert_array_equal(ours[stream.name]["time_stamps"], theirs[stream.name]["time_stamps"])
        assert ours[stream.name]["clock_times"]


@pytest.mark.skipif(sys.platform != "win32", reason="python run.py wine runs it")
def test_a_stream_that_windows_cannot_read_is_refused_before_recording(tmp_path):
    _outlet, stream = new_outlet("int64", 3, 1000)
    with pytest.raises(UserError, match="64-bit integers"):
        Recorder(tmp_path / "ours.xdf", [stream]).start()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("has_source_id", [True, False])
def test_an_unplugged_amplifier_raises_the_alarm_and_is_picked_up_again(tmp_path, has_source_id):
    source_id, n_channels = uuid.uuid4().hex if has_source_id else "", 3 + psutil.Process().pid % 50
    first = CountingSender("Test", n_channels, 500, source_id)
    with Recorder(path := tmp_path / "a.xdf", [first.stream]) as recorder:
        first.start()
        wait_for_samples(recorder, 500)
        first.unplug()
        wait_until(lambda: recorder.health().stalled == [first.stream.name])
        assert recorder.health().failure is None
        second = CountingSender("Test", n_channels, 500, source_id).start()
        wait_for_samples(recorder, first.n_sent + 500)
        wait_until(lambda: not recorder.health().stalled)
    second.stop()
    (recording,) = import_path(path, tmp_path / "study", ImportOptions(stream="1"))
    (gap,) = [event for event in recording.events() if event.trial_type == GAP]
    assert gap.duration > 1
    assert gap.onset == pytest.approx(first.n_sent / 500, abs=0.2)


def test_a_killed_recorder_is_noticed_and_all_that_it_counted_is_in_the_file(tmp_path, sender):
    with Recorder(path := tmp_path / "a.xdf", [sender.stream]) as recorder:
        wait_for_samples(recorder, 500)
        psutil.Process(recorder.pid).kill()
        wait_until(lambda: not recorder.health().alive)
    assert "ended unasked" in recorder.health().failure
    assert len(counts(path)) >= recorder.health().streams[0].samples
    assert (np.diff(counts(path)) == 1).all()
    assert "never closed" in read_xdf(path).losses[0]


def test_a_frozen_recorder_counts_as_a_stall_and_then_loses_nothing(tmp_path, sender):
    with Recorder(path := tmp_path / "a.xdf", [sender.stream]) as recorder:
        psutil.Process(recorder.pid).suspend()
        try:
            wait_until(lambda: recorder.health().stalled)
        finally:
            psutil.Process(recorder.pid).resume()
        sent = sender.n_sent
    assert (np.diff(counts(path)) == 1).all()
    assert counts(path)[-1] >= sent - 1


@pytest.mark.skipif(sys.platform != "linux", reason="limits a running process")
def test_a_full_disk_ends_the_recording_at_a_whole_chunk(tmp_path, sender):
    with Recorder(path := tmp_path / "a.xdf", [sender.stream]) as recorder:
        limit = path.stat().st_size + 15_000
        psutil.Process(recorder.pid).rlimit(psutil.RLIMIT_FSIZE, (limit, limit))
        wait_until(lambda: not recorder.health().alive)
    assert recorder.health().disk_full
    assert "disk is full" in recorder.health().failure
    (stream,), _ = pyxdf.load_xdf(path)
    assert len(stream["time_stamps"]) == recorder.health().streams[0].samples > 100
    assert not any("bytes" in loss for loss in read_xdf(path).losses)


def test_the_recorder_outlives_a_crash_then_closes_the_file_and_says_so(tmp_path, sender):
    with recording(path := tmp_path / "a.xdf", sender) as parent:
        parent.kill()
        sent = sender.n_sent
        said = parent.stderr.read()
    assert f"stopped. The recording is in {path}" in said
    assert counts(path)[-1] > sent + 4 * 500
    assert read_xdf(path).losses == []


@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl+C as a signal")
def test_record_stops_at_ctrl_c_and_never_overwrites(tmp_path, sender):
    with recording(path := tmp_path / "a.xdf", sender) as process:
        process.send_signal(signal.SIGINT)
        printed, _ = process.communicate(timeout=60)
    assert process.returncode == 0
    assert f"{len(counts(path)):,} samples" in printed
    with pytest.raises(UserError, match="never overwritten"):
        Recorder(path, [sender.stream]).start()


def test_record_refuses_two_streams_of_one_name_and_says_when_nothing_came(tmp_path, eegspeech):
    name, ids = uuid.uuid4().hex, [uuid.uuid4().hex for _ in range(2)]
    outlets = [pylsl.StreamOutlet(pylsl.StreamInfo(name, "Test", 1, 100, "float32", own)) for own in ids]
    command = ("record", tmp_path / "a.xdf", "--duration", "0.5")
    assert "2 LSL streams are called" in eegspeech(*command, "--stream", name, code=2).stderr
    assert "holds no samples" in eegspeech(*command, "--stream", ids[0], "--stream", ids[1], code=2).stderr
    assert len(read_xdf(tmp_path / "a.xdf").streams) == len(outlets)


def test_a_stream_is_found_with_its_labels_and_units():
    info = pylsl.StreamInfo(name := uuid.uuid4().hex, "Test", 2, 250, "float32", name)
    info.set_channel_labels(["C3", "C4"])
    info.set_channel_units("microvolts")
    info.desc().append_child("synchronization").append_child_value("offset_mean", "0.012")
    outlet = pylsl.StreamOutlet(info)
    stream = find_stream(name.upper(), wait_s=30)
    assert (stream.labels, stream.channels[1].unit, stream.latency_s) == (["C3", "C4"], "microvolts", 0.012)
    assert stream.uid == outlet.get_info().uid()


def test_a_missing_stream_names_the_network_setting():
    with pytest.raises(UserError, match=NETWORK_VARIABLE):
        find_stream(uuid.uuid4().hex, wait_s=0.2)
