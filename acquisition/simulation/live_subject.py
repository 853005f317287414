"""The simulated subject in a room, following the markers and hearing the loudspeaker."""

from pathlib import Path

import numpy as np
from scipy import signal as dsp

from acquisition.markers import PhaseStart
from acquisition.simulation.subject import SimulatedSubject
from acquisition.simulation.timing import Timing
from acquisition.simulation.voice import VOICE_RATE
from studyio.audio import read_audio

# How much of the loudspeaker reaches the microphone.
LOUDSPEAKER_LEAK = 0.3


def true_timing(timing: Timing) -> dict[str, str]:
    """The events column that only a simulation can fill."""
    return {"true_knots_s": " ".join(map(str, timing.knots_s))}


def react(subject: SimulatedSubject, phase: PhaseStart, onset_s: float, stimuli: Path) -> Timing | None:
    """Do what the phase asks. Returns the timing of what the subject says or imagines."""
    if phase.stim_file:
        subject.hear(onset_s, *read_audio(stimuli / phase.stim_file))
    elif phase.text and phase.condition == "speak":
        return subject.speak(onset_s, phase.text, phase.planned_s).timing
    elif phase.text and phase.condition == "imagine":
        return subject.imagine(onset_s, phase.text, phase.planned_s)
    return None


class Room:
    """Carries the played sound, by its stamps, to the microphone."""

    def __init__(self, rate: float) -> None:
        self._low_pass = dsp.butter(6, 0.45 * VOICE_RATE, fs=rate, output="sos")
        self._state = np.zeros((len(self._low_pass), 2))
        self._samples, self._stamps = np.zeros(1), np.zeros(1)

    def add(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        if len(stamps):
            filtered, self._state = dsp.sosfilt(self._low_pass, samples, zi=self._state)
            self._samples, self._stamps = np.append(self._samples, filtered), np.append(self._stamps, stamps)

    def heard_at(self, stamps: np.ndarray) -> np.ndarray:
        heard = np.interp(stamps, self._stamps, self._samples, left=0.0, right=0.0)
        first_needed = max(0, int(np.searchsorted(self._stamps, stamps[-1])) - 1)
        self._samples, self._stamps = self._samples[first_needed:], self._stamps[first_needed:]
        return LOUDSPEAKER_LEAK * heard
