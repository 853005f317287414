import numpy as np
from scipy import signal

from acquisition.quality.channels import come_loose
from acquisition.simulation.faults import contact_noise_uv
from acquisition.simulation.subject import SimulatedSubject


def test_a_loose_electrode_shows_within_a_second_and_blinks_and_speech_do_not():
    subject = SimulatedSubject("01", sfreq=500, signal=10)
    for cue_s in range(2, 110, 10):
        subject.speak(cue_s, "Please open the window.")
    eeg = 1e6 * subject.eeg(120 * 500)
    eeg[7, 115 * 500 :] += contact_noise_uv(np.arange(5 * 500) / 500)
    filtered = signal.sosfilt(signal.butter(2, 1, "high", fs=500, output="sos"), eeg - eeg[:, :1])
    amplitudes = np.abs(filtered).reshape(len(eeg), -1, 10).max(axis=2)
    found = {end / 50: come_loose(amplitudes[:, end - 45 : end]) for end in range(45, 120 * 50, 5)}
    assert {row for time_s, row in found.items() if time_s <= 115} == {None}
    assert np.mean([row == 7 for time_s, row in found.items() if time_s >= 116]) > 0.9
