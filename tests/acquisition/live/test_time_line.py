"""From stamps and markers to sample numbers and phases, against what `import` makes of the same."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.importing.draft import Draft
from acquisition.importing.mapping import with_mapped_trials
from acquisition.live.clock import SampleClock
from acquisition.live.phases import PhaseReader
from acquisition.live.replay import markers_of
from acquisition.trials import events_from_markers
from studyio.audio import write_audio
from studyio.events import JOIN, Event
from studyio.study_writer import RecordingData
from tests.acquisition.importing.writers import draft_of, noise, write_mapping, write_xdf

ORIGIN = 987_654.321


def numbered(clock, stamps, sizes):
    """The number that each sample is given."""
    edges = np.cumsum(np.resize(sizes, len(stamps)))
    chunks = [*np.split(stamps, edges[edges < len(stamps)]), stamps[:0]]
    placed = [run for chunk in chunks for run in clock.place(chunk[None], chunk, last=not len(chunk))]
    np.testing.assert_array_equal(np.hstack([run.volts[0] for run in placed]), stamps)
    return np.hstack([run.start + np.arange(run.volts.shape[1]) for run in placed])


@settings(max_examples=25)
@given(
    sfreq=st.sampled_from([128, 500, 1000]),
    sizes=st.lists(st.integers(3, 3000), min_size=1, max_size=4),
    gaps=st.lists(st.tuples(st.floats(1.5, 5), st.sampled_from([1, 2, 40, 700])), max_size=3),
)
def test_exact_stamps_show_every_lost_sample_whatever_the_chunks(sfreq, sizes, gaps):
    lost = [round(time_s * sfreq) + n for time_s, n_lost in gaps for n in range(n_lost)]
    sent, clock = np.setdiff1d(np.arange(6 * sfreq), lost), SampleClock(sfreq)
    np.testing.assert_array_equal(numbered(clock, ORIGIN + sent / sfreq, sizes), sent)
    assert clock.time_of(ORIGIN + 3.176125) == 3.176125


def test_jitter_drift_and_a_late_burst_are_no_gap_but_a_loss_is():
    sent = np.r_[:20_000, 20_300:30_000]
    ends = ORIGIN + sent[9::10] / 1000.1
    stamped = ends + np.random.default_rng(0).exponential(0.002, len(ends))
    stamped[1000:1060] = np.maximum(stamped[1000:1060], ends[1060])
    clock = SampleClock(1000)
    numbers = numbered(clock, (stamped[:, None] + np.arange(-9, 1) / 1000).ravel(), [10])
    assert np.flatnonzero(np.diff(numbers) > 1).tolist() == [19_999]
    assert np.abs(numbers - sent).max() <= 2
    assert clock.time_of(ORIGIN + 15_000 / 1000.1) == pytest.approx(15, abs=0.002)


@pytest.mark.parametrize(("jump_s", "n_lost"), [(-500, 1), (1e7, 360_000)])
def test_a_clock_reset_breaks_the_eeg_and_time_goes_on(jump_s, n_lost):
    stamps, clock = ORIGIN + np.arange(600) / 100 + jump_s * (np.arange(600) >= 310), SampleClock(100)
    assert numbered(clock, stamps, [70])[[309, 310, -1]].tolist() == [309, 310 + n_lost, 599 + n_lost]
    assert clock.time_of(stamps[400]) == pytest.approx(4 + n_lost / 100)


def phases(events):
    whole = (e for e in events if e.trial and e.duration)
    return sorted((e.trial, round(e.onset, 6), round(e.duration, 6), e.condition, e.status) for e in whole)


def test_replayed_markers_give_the_events_back():
    listen = Event(1.0, 1.25, "hear", 1, 1, "listen", "yes", "yes.flac", status="repeated")
    events = [listen, Event(2.5, 0.0, "note", text="coughed"), replace(listen, onset=3.0, status="ok")]
    events += [Event(4.25, 0.5, "say", 1, 1, "speak", "yes", status="ok"), Event(5.0, 0.0, JOIN)]
    events += [Event(6.0, 0.0, "S 12"), Event(7.000001, 1.0, "hear", 2, 0, "listen", status="practice")]
    markers, reader = markers_of(events), PhaseReader()
    assert [
        replace(event, extra={}, duration=round(event.duration, 6))
        for event in events_from_markers(markers, 9)
    ] == events
    assert phases(event for marker in markers for event in reader.read(*marker)) == phases(events)


def test_another_rigs_markers_give_the_trials_that_import_makes(tmp_path):
    write_audio(tmp_path / "yes.wav", np.ones(6000) / 4, 8000)
    (tmp_path / "markers.toml").write_text("""
        phase = [
          {marker = "play {text}", condition = "listen", audio = "{text}.wav", delay_s = 0.02},
          {marker = "S 2", condition = "speak", until = "stop", new_trial = false},
          {marker = 7, condition = "imagine", duration_s = 1.5, status = "practice"},
          {marker = "rest*", condition = "rest"},
        ]""")
    texts = ["begin", "PLAY yes", "Stimulus/S  2", "blink", "stop", "7", "rest 1", "blink", "play yes"]
    markers = [(1.1 * n, " ".join(text.split())) for n, text in enumerate(texts)]
    data = RecordingData(
        np.zeros((1, 1200)), mne.create_info(1, 100), [Event(t, 0.0, text) for t, text in markers]
    )
    imported, reader = (
        with_mapped_trials(Draft(data), tmp_path / "markers.toml"),
        PhaseReader(tmp_path / "markers.toml"),
    )
    found = phases(event for marker in markers for event in reader.read(*marker))
    assert found == phases(imported.data.events) and len(found) == 5


def test_doubled_markers_and_a_lost_end_marker_give_live_what_import_makes(tmp_path):
    path = write_mapping(tmp_path, 'marker = "go"; condition = "imagine"; until = "stop"')
    sent = [(1.0, "go"), (1.004, "go"), (5.0, "go"), (7.0, "stop"), (7.004, "stop")]
    imported = draft_of(write_xdf(tmp_path / "a.xdf", noise(2500), [], sent), markers=path)
    reader = PhaseReader(path)
    found = phases(event for marker in sent for event in reader.read(*marker))
    assert (
        found
        == phases(imported.data.events)
        == [(1, 1, 4, "imagine", "incomplete"), (2, 5, 2, "imagine", "ok")]
    )
