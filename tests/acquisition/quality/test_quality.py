import json
from dataclasses import replace

import numpy as np
import pytest

from acquisition.importing import ImportOptions, import_path, import_session
from acquisition.inspection import inspect_path
from acquisition.lsl import MARKER_STREAM, MICROPHONE_STREAM, PLAYBACK_STREAM
from acquisition.markers import PhaseEnd, PhaseStart, TrialEnd
from acquisition.quality.channels import judge_channels
from acquisition.quality.summary import assess, stored_data
from benchmarks.alignment_session import Device, Markers, write_session
from studyio.errors import UserError
from studyio.events import GAP
from studyio.study_writer import Sound, add_stimulus, ensure_study, next_recording

LABELS = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "T7", "T8", "F3", "<b>$F4$</b>"]
PHASES = ("listen", "rest", "speak", "imagine")
PHASE_S, TRIAL_S, N_TRIALS = 1.5, 6.0, 8
SILENT, CLIPPED, MUTTERED, DROPPED = 2, 3, 4, 6


def utterance(times, phase, gains):
    """A gliding voice from 0.3 s to 1.2 s of a phase, with a gain for each trial. Trial 1 starts at 1 s."""
    trial, within = np.divmod(times - 1, TRIAL_S)
    within = within - PHASE_S * PHASES.index(phase)
    gain = np.array([0, *gains, 0])[trial.astype(int) + 1] * ((within > 0.3) & (within < 1.2))
    cycles = (105 + 7 * trial) * within + 15 * within**2
    return gain * sum(np.sin(2 * np.pi * k * cycles) / k for k in (1, 2, 3))


def spoken(times):
    gains = [{SILENT: 0, CLIPPED: 2}.get(trial, 0.1) for trial in range(1, N_TRIALS + 1)]
    muttered = [0.02 * (trial == MUTTERED) for trial in range(1, N_TRIALS + 1)]
    return np.clip(utterance(times, "speak", gains) + utterance(times, "imagine", muttered), -1, 1)


def write_faulty_session(path, stim_files):
    chance, sent = np.random.default_rng(0), []
    for trial in range(1, N_TRIALS + 1):
        for index, phase in enumerate(PHASES):
            onset, sound = (
                1 + (trial - 1) * TRIAL_S + index * PHASE_S,
                stim_files[trial % 2] if phase == "listen" else None,
            )
            start = PhaseStart(
                trial=trial, block=1, phase=phase, condition=phase, text="=水", stim_file=sound
            )
            sent += [
                (onset, start.to_json()),
                (onset + PHASE_S, PhaseEnd(trial=trial, phase=phase).to_json()),
            ]
        sent.append((sent[-1][0], TrialEnd(trial=trial).to_json()))

    def eeg(times):
        microvolts = chance.normal(0, 20, (len(times), len(LABELS)))
        microvolts[:, 1] = 0
        microvolts[:, 2] *= 20
        microvolts[:, 3] += 80 * np.sin(2 * np.pi * 50 * times)
        microvolts[:, 6] += 60 * spoken(times)
        microvolts[:, 7] *= 1 + 3 * (
            spoken(times) != 0
        )  # Muscle: as loud as the voice, without its waveform.
        return microvolts

    def microphone(times):
        return (spoken(times) + chance.normal(0, 1e-3, len(times)))[:, None]

    def playback(times):
        return utterance(times, "listen", [0.1] * N_TRIALS)[:, None]

    path.parent.mkdir(parents=True)
    dropout = (1 + (DROPPED - 1) * TRIAL_S + 0.501, 0.5)
    return write_session(
        path,
        N_TRIALS * TRIAL_S + 2,
        Device(
            "amplifier", "EEG", signal=eeg, labels=LABELS, drift_ppm=60, jitter_s=5e-4, dropouts=[dropout]
        ),
        Device(MICROPHONE_STREAM, "Audio", signal=microphone, sfreq=16_000, drift_ppm=-40),
        Device(PLAYBACK_STREAM, "Audio", signal=playback, sfreq=16_000, drift_ppm=-40),
        Markers(MARKER_STREAM, "Markers", sent=[(-0.5, "too early"), *sent[:-2]]),
    )


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    root = ensure_study(tmp_path_factory.mktemp("quality") / "study").root
    recording = next_recording(root, "01", "01", "test")
    sounds = [add_stimulus(root, name, np.full(800, 0.1), 8000) for name in ("even", "odd")]
    write_faulty_session(recording.source_file("eeg.xdf"), sounds)
    assert "never imported" in inspect_path(root, ImportOptions()).problems[0]
    return recording, import_session(recording)


def test_each_planted_fault_is_found_and_no_other(session):
    _, quality = session
    faulty = {
        name: channel.verdict for name, channel in quality.channels.items() if channel.verdict != "good"
    }
    assert faulty == {"Cz": "flat", "Pz": "noisy", "Oz": "mains"}
    speech = quality.speech
    assert (speech.silent, speech.clipped, speech.sound_while_imagining) == ([SILENT], [CLIPPED], [MUTTERED])
    assert {leak.track: leak.channels for leak in quality.leaks} == {"microphone": ["T7"], "playback": []}
    assert quality.trials == {"ok": 6, "gap": 1, "incomplete": 1}
    assert quality.streams[0]["drift_ppm"] == pytest.approx(60, abs=10)


def test_the_study_has_voice_times_and_zeros_under_the_gap(session):
    recording, _ = session
    events = recording.events()
    first = next(event for event in events if event.condition == "speak")
    assert (first.onset, first.voice_onset, first.voice_offset) == pytest.approx((4, 0.3, 1.2), abs=0.02)
    assert {event.trial for event in events if event.status == "gap"} == {DROPPED}
    (gap,) = [event for event in events if event.trial_type == GAP]
    zeros = np.flatnonzero(~recording.read_raw().get_data().any(axis=0))
    assert (zeros[0], len(zeros)) == (round(gap.onset * 1000), round(gap.duration * 1000))
    assert [event.stim_file[:3] for event in events if event.stim_file] == ["odd", "eve"] * (N_TRIALS // 2)
    assert recording.simulated


def test_the_validator_accepts_the_study(session, assert_valid_bids):
    assert_valid_bids(session[0].root)


def test_the_report_names_the_faults_and_keeps_labels_as_text(session):
    recording, quality = session
    page = recording.quality_report().read_text("utf-8")
    assert "leaks into the electrodes: T7" in page
    assert "simulated" in page
    assert "<b>" not in page
    assert len(quality.problems) == 10


def test_inspect_finds_the_same_in_the_study(session, eegspeech):
    recording, quality = session
    (found,) = json.loads(eegspeech("inspect", recording.root, "--json").stdout)["recordings"]
    assert found["problems"] == quality.problems
    assert found["simulated"] is True


def test_our_xdf_imports_alike_into_another_study_but_not_twice(session, tmp_path):
    recording, _ = session
    (copy,) = import_path(recording.source_file("eeg.xdf"), tmp_path / "other", ImportOptions())
    assert (copy.name, copy.events()) == (recording.name, recording.events())
    assert copy.file("eeg.eeg").read_bytes() == recording.file("eeg.eeg").read_bytes()
    assert {p.name for p in copy.root.glob("stimuli/*")} == {p.name for p in recording.root.glob("stimuli/*")}
    with pytest.raises(UserError, match="already"):
        import_path(recording.source_file("eeg.xdf"), recording.root, ImportOptions())


def test_clipping_below_full_scale_is_found(session):
    data = stored_data(session[0])
    quieter = Sound(0.4 * data.audio["microphone"].samples[:], 16_000)
    assert assess("", replace(data, audio={"microphone": quieter})).speech.clipped == [CLIPPED]


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_channels_are_judged_from_two_seconds_despite_offset_and_drift(mains_hz):
    times = np.arange(1000) / 500
    microvolts = np.random.default_rng(0).normal(0, 20, (6, 1000)) + 30_000 + 400 * times
    microvolts[0] = 187_500
    microvolts[1] += 50 * np.sqrt(2) * np.sin(2 * np.pi * mains_hz * times)
    judged = judge_channels(microvolts * 1e-6, 500)
    assert [channel.verdict for channel in judged] == ["flat", "mains", "good", "good", "good", "good"]
    assert judged[1].mains_uv == pytest.approx(50, rel=0.15)
