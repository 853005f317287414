"""The simulated subject, following the markers."""

from pathlib import Path

from acquisition.markers import PhaseStart
from acquisition.simulation.subject import SimulatedSubject
from acquisition.simulation.timing import Timing
from studyio.audio import read_audio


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
