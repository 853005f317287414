import mne
import numpy as np
import pytest

from acquisition.simulation.caps import CAPS
from acquisition.simulation.subject import SimulatedSubject
from decoding.cleaning import CleaningSettings, apply_cleaning, fit_cleaning


@pytest.fixture(scope="session")
def as_raw():
    def make(signal, sfreq=250.0, names=None, kinds="eeg"):
        info = mne.create_info(list(names or CAPS["32"][: len(signal)]), sfreq, kinds)
        return mne.io.RawArray(np.array(signal, dtype=float), info, verbose="error")

    return make


@pytest.fixture(scope="session")
def simulate():
    """Simulated EEG at 250 Hz of a subject who speaks every six seconds."""

    def make(seconds, **options):
        subject = SimulatedSubject("01", sfreq=250.0, **options)
        for cue_s in range(2, seconds - 4, 6):
            subject.speak(cue_s, "the birch canoe slid away")
        return subject.eeg(250 * seconds).astype(float)

    return make


@pytest.fixture(scope="session")
def clean():
    def run(raw, **values):
        settings = CleaningSettings(**values)
        return apply_cleaning(raw, settings, fit_cleaning(raw, settings, [(0, np.inf)]))

    return run
