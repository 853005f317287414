"""A script's levels as amplitudes on this rig, refused where they would clip."""

from dataclasses import dataclass

import numpy as np

from paradigms.script import Script
from paradigms.sound.calibration import Calibration
from paradigms.sound.mixer import rms_at
from paradigms.stimuli import speech_gain
from studyio.errors import UserError


@dataclass(frozen=True)
class Levels:
    calibration: Calibration
    speech_gain: float

    def noise_rms(self, level_db: float | None) -> float:
        return rms_at(level_db, self.calibration.reference_db)


def playable_levels(script: Script, noise: np.ndarray | None, calibration: Calibration) -> Levels:
    speech_rms = rms_at(script.protocol.speech.level_db, calibration.reference_db)
    levels = Levels(calibration, speech_gain(script.stimuli, speech_rms))
    peak = levels.speech_gain * max(
        (np.abs(stimulus.samples).max() for stimulus in script.stimuli), default=0
    )
    if noise is not None:
        peak += np.abs(noise).max() * max(levels.noise_rms(trial.noise_db) for trial in script.trials)
    if peak > 1:
        raise UserError(
            f"The sound would clip: its peaks are {20 * np.log10(peak):.1f} dB above what the sound card can "
            "give. Lower the levels, or turn the loudspeaker up and run `eegspeech calibrate --only level`."
        )
    return levels
