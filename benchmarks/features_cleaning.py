"""What ICA removes and keeps, and what cleaning costs, on simulated EEG.

Run: python -m benchmarks.features_cleaning [FOLDER FOR THE FIGURES]
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Collection
from pathlib import Path

import mne
import numpy as np

from acquisition.simulation.caps import CAPS
from acquisition.simulation.subject import SimulatedSubject
from decoding.cleaning import CleaningSettings, apply_cleaning, cleaning_figure, fit_cleaning
from decoding.features import eeg_features
from decoding.features.kpca import explained_variance_figure, fit_kpca
from studyio.study import Recording
from studyio.study_writer import RecordingData, add_recording

SFREQ, TRAINING_S, TOTAL_S = 250, 300, 360
SOURCES = ("brain", "amplifier", "alpha", "blinks", "drift", "mains", "muscle")
KRISHNA = CleaningSettings(low_hz=0.1, high_hz=70, notch=True, ica=("eye", "heart", "muscle"))


def simulate(label: str, without: Collection[str] = ()) -> mne.io.RawArray:
    subject = SimulatedSubject(label, sfreq=SFREQ, without=without)
    for cue_s in range(2, TOTAL_S - 4, 6):
        subject.speak(cue_s, "the birch canoe slid away")
    return mne.io.RawArray(subject.eeg(TOTAL_S * SFREQ), mne.create_info(subject.channels, SFREQ, "eeg"))


def judge_ica(label: str, figures: Path | None) -> None:
    """Cleaning is linear, so each source alone shows what becomes of it. Judged on the held-out minute."""
    raw, response = simulate(label), simulate(label, SOURCES).get_data()
    start = time.process_time()
    state = fit_cleaning(raw, KRISHNA, [(0, TRAINING_S)])
    fit_s = time.process_time() - start

    def before_and_after(source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held_out = source[:, TRAINING_S * SFREQ :]
        return held_out, apply_cleaning(mne.io.RawArray(held_out, raw.info), CleaningSettings(), state).signal

    removed = []
    for name in ("blinks", "muscle"):
        before, after = before_and_after(raw.get_data() - simulate(label, [name]).get_data())
        removed.append(1 - np.sum(after**2) / np.sum(before**2))
    before, after = before_and_after(response)
    print(
        f"subject {label}: blink power removed {removed[0]:.1%}, muscle {removed[1]:.1%}; speech response "
        f"r {np.corrcoef(before.ravel(), after.ravel())[0, 1]:.3f}, "
        f"power {np.sum(after**2) / np.sum(before**2):.0%}; fit {fit_s:.1f} s of processor time"
    )
    if figures and (figure := cleaning_figure(state, simulated=True)):
        figure.savefig(figures / "preprocessing-ica.png", dpi=80)
        features = eeg_features(apply_cleaning(raw, KRISHNA, state).signal, SFREQ, "statistical")
        kpca = fit_kpca([features.reshape(len(features), -1)], 30)
        explained_variance_figure(kpca, simulated=True).savefig(figures / "preprocessing-kpca.png", dpi=80)


def clean_an_hour() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        recording = Recording(Path(folder), "01", "01", "rest", 1)
        signal = np.tile(SimulatedSubject("01", channels=CAPS["64"]).eeg(360_000), 10)
        add_recording(recording, RecordingData(signal, mne.create_info(CAPS["64"], 1000, "eeg"), []))
        del signal
        raw, start = recording.read_raw(), time.process_time()
        state = fit_cleaning(raw, KRISHNA, [(0, 3600)])
        fitted = time.process_time()
        tracemalloc.start()
        apply_cleaning(raw, KRISHNA, state)
        print(
            f"An hour of 64 channels at 1 kHz: fit {fitted - start:.0f} s, apply "
            f"{time.process_time() - fitted:.0f} s of processor time, "
            f"{tracemalloc.get_traced_memory()[1] / 1e9:.1f} GB of arrays at the peak"
        )


if __name__ == "__main__":
    mne.set_log_level("error")
    for subject_label in ("01", "02", "03", "04"):
        judge_ica(subject_label, Path(sys.argv[1]) if sys.argv[1:] and subject_label == "01" else None)
    clean_an_hour()
