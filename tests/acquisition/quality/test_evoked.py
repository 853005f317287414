import mne
import numpy as np
import pytest

from acquisition.quality.evoked import response_to_sound
from studyio.events import Event
from studyio.study_writer import RecordingData, add_recording, next_recording

SFREQ, NAMES = 250, ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "T7"]


def test_a_planted_response_is_found_without_the_bad_trials_and_channels(tmp_path):
    times, onsets = np.arange(100 * SFREQ) / SFREQ, 2.0 * np.arange(1, 43)
    signal = np.random.default_rng(0).normal(0, 5, (len(NAMES), len(times)))
    for onset in onsets:
        signal[1] -= 12 * np.exp(-(((times - onset - 0.1) / 0.02) ** 2) / 2)
    signal[0] += 500 * np.exp(-(((times - onsets[0] - 0.3) / 0.05) ** 2) / 2)
    signal[6] *= 100
    events = [
        Event(onset, 1.0, "listen", n, 1, "listen", status="bad" if n == 2 else "ok")
        for n, onset in enumerate(onsets, 1)
    ]
    recording = next_recording(tmp_path, "01", "01", "listen")
    add_recording(recording, RecordingData(1e-6 * signal, mne.create_info(NAMES, SFREQ, "eeg"), events))

    evoked = response_to_sound([recording])
    assert (evoked.n_trials, evoked.n_rejected, evoked.channels) == (40, 1, NAMES[:6])
    assert evoked.times_s[evoked.average[1].argmin()] == pytest.approx(0.1, abs=0.006)
    # The average reference takes a sixth of it.
    assert evoked.average[1].min() == pytest.approx(-10, abs=1.5)
    assert np.abs(evoked.noise).max() < 2
    assert response_to_sound([]) is None
