"""What a protocol asks of the simulator, offline and live."""

from pathlib import Path

from acquisition.channel_types import is_site
from acquisition.rig.settings import Eeg
from acquisition.simulation.caps import CAPS
from studyio.errors import UserError
from studyio.study import find_recordings

MAX_SIGNAL = 1000.0
# How long the simulated subject takes over a question.
ANSWER_S = 1.0


def simulated_cap(eeg: Eeg) -> tuple[tuple[str, ...], float]:
    """Channel names and sampling rate."""
    return eeg.channels or tuple(filter(is_site, eeg.electrodes)) or CAPS.get(
        eeg.cap, CAPS["32"]
    ), eeg.sfreq or 1000.0


def check_signal(signal: float, seed: int) -> None:
    if not 0 <= signal <= MAX_SIGNAL:
        raise UserError(
            f"--signal is {signal:g}. Give 0 (no speech in the EEG) to {MAX_SIGNAL:g}; 1 is realistic."
        )
    if seed < 0:
        raise UserError(f"--seed is {seed}. Give a whole number from 0 up.")


def check_only_simulated(study: Path) -> None:
    if real := [recording for recording in find_recordings(study) if not recording.simulated]:
        raise UserError(
            f"{study} holds real recordings, such as {real[0].name}, and simulated ones would be mixed with "
            "them. Name another folder with --study."
        )
