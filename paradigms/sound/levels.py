"""A script's levels as amplitudes on this rig, refused where they would clip."""

from dataclasses import dataclass

import numpy as np

from paradigms.calibration.store import Calibration
from paradigms.protocol import MAX_LEVEL_DB
from paradigms.script import Script
from paradigms.sound.mixer import rms_at
from paradigms.stimuli import speech_gain
from studyio.errors import UserError

# How far the loudest segment of this length, and the highest sample, may lie above the level. Speech stays within.
_BURST_S, _BURST_DB, _PEAK_DB = 0.125, 10.0, 25.0


@dataclass(frozen=True)
class Levels:
    """`noise_peak` is the noise's highest sample, at its loudest level."""

    calibration: Calibration
    speech_gain: float
    noise_peak: float = 0.0

    def noise_rms(self, level_db: float | None) -> float:
        return rms_at(level_db, self.calibration.reference_db)

    def limited(self, sound: np.ndarray, rate: float, level_db: float, noise_db: float | None) -> np.ndarray:
        """Sound that nobody has checked, such as a decoder's, at a level: lower if a burst or click would hurt."""
        sound = sound.astype(np.float64) - sound.mean()
        reference_db, n_window = self.calibration.reference_db, min(round(_BURST_S * rate), len(sound))
        energy = np.cumsum(np.r_[0, sound**2])
        burst = np.sqrt((energy[n_window:] - energy[:-n_window]).max() / n_window)
        room = np.sqrt(max(rms_at(MAX_LEVEL_DB, reference_db) ** 2 - self.noise_rms(noise_db) ** 2, 0))
        gain = min(
            rms_at(level_db, reference_db) / sound.std(),
            min(rms_at(level_db + _BURST_DB, reference_db), room) / burst,
            min(rms_at(level_db + _PEAK_DB, reference_db), 1 - self.noise_peak) / np.abs(sound).max(),
        )
        return (gain * sound).astype(np.float32)


def playable_levels(script: Script, noise: np.ndarray | None, calibration: Calibration) -> Levels:
    speech_rms = rms_at(script.protocol.speech.level_db, calibration.reference_db)
    noise_rms = max(rms_at(trial.noise_db, calibration.reference_db) for trial in script.trials)
    noise_peak = 0.0 if noise is None else float(np.abs(noise).max()) * noise_rms
    levels = Levels(calibration, speech_gain(script.stimuli, speech_rms), noise_peak)
    peak = noise_peak + levels.speech_gain * max(
        (np.abs(stimulus.samples).max() for stimulus in script.stimuli), default=0
    )
    if peak > 1:
        raise UserError(
            f"The sound would clip: its peaks are {20 * np.log10(peak):.1f} dB above what the sound card can "
            "give. Lower the levels, or turn the loudspeaker up and run `eegspeech calibrate --only level`."
        )
    return levels
