"""What a protocol asks of the simulator, offline and live."""

from pathlib import Path
from typing import get_args

from acquisition.channel_types import is_site
from acquisition.rig.settings import Eeg
from acquisition.simulation.caps import CAPS, electrode_directions
from acquisition.simulation.realistic import Profile
from studyio.errors import UserError, suggest
from studyio.study import Recording, find_recordings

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
            f"--signal is {signal:g}. Give 0 (no speech in the EEG) to {MAX_SIGNAL:g}; 1 is weak and 10 strong."
        )
    if seed < 0:
        raise UserError(f"--seed is {seed}. Give a whole number from 0 up.")


def profile_named(name: str) -> Profile:
    for profile in get_args(Profile):
        if profile == name.strip().casefold():
            return profile
    raise UserError(f"There is no --profile '{name}'. {suggest(name, get_args(Profile))}")


def background_recordings(study: Path) -> list[Recording]:
    if not (recordings := find_recordings(study) if study.is_dir() else []):
        raise UserError(
            f"--background takes a study, and {study} is none. Make one of your recording with "
            "`eegspeech import FILE --study DIR`."
        )
    for recording in recordings:
        try:
            electrode_directions(recording.read_raw().pick("eeg").ch_names)
        except UserError as error:
            raise UserError(
                f"A background needs the electrodes' 10-20 names, to place the response. Import {recording.name} "
                f"again with --channels. {error}"
            ) from error
    return recordings


def check_only_simulated(study: Path) -> None:
    if real := [recording for recording in find_recordings(study) if not recording.simulated]:
        raise UserError(
            f"{study} holds real recordings, such as {real[0].name}, and simulated ones would be mixed with "
            "them. Name another folder with --study."
        )
