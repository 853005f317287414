from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.alignment.timeline import build_timeline
from acquisition.alignment.warping import warped
from acquisition.importing import ImportOptions
from acquisition.importing.reading import read_path
from acquisition.lsl import MICROPHONE_STREAM
from benchmarks.alignment import our_errors_ms, pyxdf_errors_ms, write_pulse_session
from benchmarks.alignment_session import Device, Markers, pulse_centres, pulses, write_session
from studyio.events import GAP, JOIN

AT_S = np.arange(1.3, 59, 1.37)
EEG = Device("amp", "EEG", signal=pulses(AT_S, 0.002, 100), chunk_s=0.05)
MARKERS = Markers("cues", "Markers", sent=[(time_s, "pulse") for time_s in AT_S])


def aligned(tmp_path, *sources):
    return read_path(write_session(tmp_path / "a.xdf", 60, *sources), ImportOptions())[0]


def errors_ms(draft):
    centres = pulse_centres(draft.data.signal[:, :][0] * 1e6, 100) / 1000
    onsets = np.array([event.onset for event in draft.data.events if event.trial_type == "pulse"])
    return np.abs(centres[:, None] - onsets).min(axis=1) * 1e3


def gaps(draft):
    return [event.duration for event in draft.data.events if event.trial_type == GAP]


def test_markers_land_within_a_millisecond_under_drift_jitter_and_dropouts_where_pyxdf_misses(tmp_path):
    recorded = write_pulse_session(path := tmp_path / "a.xdf", 60, seed=7)
    in_eeg, in_sound = our_errors_ms(path, tmp_path / "study")
    assert recorded.sum() > 100
    assert in_eeg[recorded].max() < 1
    assert in_sound.max() < 1
    assert pyxdf_errors_ms(path, dejitter=True)[recorded].max() > 50


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    sfreq=st.sampled_from([250, 500, 1000]),
    chunk=st.sampled_from([1, 5, 10]),
    noise=st.sampled_from(["normal", "uniform"]),
    drift_ppm=st.floats(-200, 200),
    lost_s=st.permutations([0.05, 0.5, 5.0]),
)
def test_every_dropout_is_found_at_its_very_sample(seed, sfreq, chunk, noise, drift_ppm, lost_s):
    chance = np.random.default_rng(seed)
    kept = np.ones(90 * sfreq // chunk, bool)
    for start_s, length_s in zip(chance.uniform([15, 35, 60], [25, 45, 70]), lost_s, strict=True):
        kept[round(start_s * sfreq / chunk) :][: int(np.ceil(length_s * sfreq / chunk))] = False
    jitter = (
        chance.normal(0, 0.002, len(kept)) if noise == "normal" else chance.uniform(-0.002, 0.002, len(kept))
    )
    samples = np.flatnonzero(np.repeat(kept, chunk))
    true_s = 1e5 + samples / (sfreq * (1 + drift_ppm * 1e-6))
    timeline = build_timeline(true_s + np.repeat(jitter, chunk)[samples], len(samples), sfreq)
    assert [segment.start for segment in timeline.segments] == [
        0,
        *(np.flatnonzero(np.diff(samples) > 1) + 1),
    ]
    positions = np.concatenate([np.arange(segment.position, segment.end) for segment in timeline.segments])
    assert np.abs(timeline.clocks[0].time_at(positions) - true_s).max() < 1e-3
    assert np.abs(positions - samples).max() <= 1


@pytest.mark.parametrize("jitter_s", [0, 0.002])
@pytest.mark.parametrize(
    "late", ["backlog", "long backlog", "shifted", "first chunks", "one early", "one wild"]
)
def test_late_or_stray_stamps_are_no_gap(late, jitter_s):
    true_s = np.arange(60_000) / 500
    stamps = true_s + np.random.default_rng(0).normal(0, jitter_s, len(true_s))
    where, value = {
        "backlog": (slice(10_000, 11_000), 22.0),
        "long backlog": (slice(10_000, 30_000), 60.0),
        "shifted": (slice(10_000, 11_500), stamps[10_000:11_500] + 0.3),
        "first chunks": (slice(0, 300), stamps[:300] + 0.1),
        "one early": (20_000, 39.0),
        "one wild": (20_000, 1e9),
    }[late]
    stamps[where] = value
    timeline = build_timeline(stamps, len(stamps), 500)
    assert len(timeline.segments) == 1
    assert np.abs(timeline.clocks[0].time_at(np.arange(len(stamps))) - true_s).max() < 3e-4


def test_one_lost_sample_is_found_on_clean_stamps():
    samples = np.delete(np.arange(5000), 1234)
    assert build_timeline(samples / 256, len(samples), 256).gaps == [(1234, 1235)]


def test_a_link_that_loses_a_packet_every_few_seconds_keeps_its_time():
    chance = np.random.default_rng(0)
    kept = np.repeat(np.r_[True, chance.random(2500) > 0.015, True], 12)
    samples = np.flatnonzero(kept)
    timeline = build_timeline(samples / 256 + chance.normal(0, 5e-4, len(samples)), len(samples), 256)
    assert timeline.length == len(kept)
    assert len(timeline.gaps) == (np.diff(samples) > 1).sum()


def test_a_crystal_that_warms_up_is_followed():
    nominal_s = np.arange(3600 * 100) / 100
    true_s = nominal_s + 0.01 * (nominal_s / 3600) ** 2 * 2
    timeline = build_timeline(
        true_s + np.random.default_rng(0).normal(0, 0.002, len(true_s)), len(true_s), 100
    )
    assert timeline.gaps == []
    assert np.abs(timeline.clocks[0].time_at(np.arange(len(true_s))) - true_s).max() < 5e-4


def test_a_stall_and_a_dropout_are_told_apart(tmp_path):
    draft = aligned(tmp_path, replace(EEG, stalls=[(10, 2)], dropouts=[(30.001, 2)], jitter_s=0.001), MARKERS)
    assert gaps(draft) == [pytest.approx(2, abs=0.002)]
    assert draft.data.details["streams"][0]["late_s"] == pytest.approx(2, abs=0.1)
    assert errors_ms(draft).max() < 1


@pytest.mark.parametrize("by_s", [-4000, -20, -0.6, 0.6, 20, 4000])
@pytest.mark.parametrize("who", ["eeg", "markers"])
def test_a_clock_reset_moves_nothing(tmp_path, who, by_s):
    reset = {"reset_at_s": 28.02 if who == "eeg" else 30.2, "reset_by_s": by_s}
    sources = (replace(EEG, **reset), MARKERS) if who == "eeg" else (EEG, replace(MARKERS, **reset))
    draft = aligned(tmp_path, *sources)
    assert gaps(draft) == []
    # A small forward step among sparse markers cannot be placed between two measurements of the clock.
    assert (errors_ms(draft) > 0.5).sum() <= (4 if who == "markers" and abs(by_s) < 1 else 0)
    assert sum(stream["clock_resets"] for stream in draft.data.details["streams"]) == 1


def test_declared_latency_is_applied_once_to_each_stream(tmp_path):
    microphone = Device(
        MICROPHONE_STREAM, "Audio", latency_s=0.1, signal=pulses(AT_S, 0.002, 0.5), sfreq=8000
    )
    draft = aligned(tmp_path, replace(EEG, latency_s=0.035), replace(MARKERS, latency_s=-0.01), microphone)
    assert errors_ms(draft).max() < 0.2
    np.testing.assert_allclose(
        pulse_centres(draft.data.audio["microphone"].samples[:], 0.5) / 8000, AT_S, atol=2e-4
    )


def test_a_sound_dropout_is_silence_in_its_place(tmp_path):
    microphone = Device(
        MICROPHONE_STREAM,
        "Audio",
        signal=pulses(AT_S, 0.002, 0.5),
        sfreq=48_000,
        drift_ppm=80,
        dropouts=[(20.6, 0.1)],
    )
    draft = aligned(tmp_path, EEG, MARKERS, microphone)
    np.testing.assert_allclose(
        pulse_centres(draft.data.audio["microphone"].samples[:], 0.5) / 48_000, AT_S, atol=2e-4
    )
    assert "microphone track has 1 gap" in draft.warnings[0]


def test_markers_on_an_unrelated_clock_are_reported_and_left_out(tmp_path):
    draft = aligned(tmp_path, EEG, replace(MARKERS, clock_s=1.7e9, has_offsets=False))
    assert draft.data.events == []
    assert "cannot belong together" in draft.warnings[0]


def test_two_computers_without_offsets_are_reported(tmp_path):
    draft = aligned(tmp_path, EEG, replace(MARKERS, clock_s=3, has_offsets=False, hostname="other"))
    assert "different computers" in draft.warnings[0]


def test_stamps_that_are_not_from_their_computers_clock_are_reported(tmp_path):
    class OwnClock(Device):
        def _offsets(self, writer, stream_id, duration_s):
            return EEG._offsets(writer, stream_id, duration_s)

    draft = aligned(tmp_path, OwnClock(**vars(EEG) | {"clock_s": 12}), MARKERS)
    assert "+12.0 s from its computer's clock" in draft.warnings[0]


def test_a_reset_without_offsets_is_a_reported_seam(tmp_path):
    reset = {"reset_at_s": 28.02, "reset_by_s": -500, "has_offsets": False}
    draft = aligned(tmp_path, replace(EEG, **reset), replace(MARKERS, **reset))
    assert "no clock offset explains" in draft.warnings[0]
    assert [event.onset for event in draft.data.events if event.trial_type == JOIN] == [28.0]
    assert errors_ms(draft).max() < 0.2


def test_resampled_sound_has_no_clicks_at_its_seams():
    length, ratio = 400_000, 1.0001
    tone = np.sin(2 * np.pi * 440 / 48_000 * np.arange(length + 1000)).astype(np.float32)
    result = warped(tone, np.array([0, length]), np.array([0, length * ratio]), length)[:]
    expected = np.sin(2 * np.pi * 440 / 48_000 * ratio * np.arange(length))
    assert np.abs(result - expected)[300:].max() < 0.04
    assert np.abs(np.diff(result, 2))[300:].max() < 2 * np.abs(np.diff(expected, 2)).max()
