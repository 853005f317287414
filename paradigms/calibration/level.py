"""The level, with a sound level meter."""

import sys
import time

import numpy as np

from paradigms.calibration.store import LEVEL, Setup, calibration_file, read_calibration, store_calibration
from paradigms.protocol import Noise, Protocol
from paradigms.sound.card import SoundCard
from paradigms.sound.devices import find_device
from paradigms.sound.mixer import NOMINAL_FULL_SCALE_DB, Mixer, rms_at
from paradigms.sound.noise import noise_loop
from studyio.errors import UserError, notes

_TEST_LEVEL_DB, _READINGS_DB = 65.0, (30.0, 120.0)


def _reading_db(typed: str) -> float:
    try:
        reading_db = float(typed.casefold().replace(",", ".").split("db")[0])
    except ValueError:
        reading_db = np.nan
    if not _READINGS_DB[0] <= reading_db <= _READINGS_DB[1]:
        raise UserError(
            f"'{typed.strip()}' is not a reading from {_READINGS_DB[0]:g} to {_READINGS_DB[1]:g} dB. "
            "Nothing was stored. Type the meter's number, such as 68.5."
        )
    return reading_db


def calibrate_level(protocol: Protocol) -> str:
    """Pink noise plays at a fixed strength until the operator has typed the meter's reading."""
    settings, noise = protocol.devices, Noise(kind="pink", fade_s=1.0)
    setup = Setup(protocol, output := find_device(settings, "output"))
    before, mixer = read_calibration(setup), Mixer(settings.rate, noise_loop(noise, settings.rate))
    rms = rms_at(_TEST_LEVEL_DB, NOMINAL_FULL_SCALE_DB)
    notes.info(
        f"Pink noise is playing on '{output.name}'. Connect the loudspeaker or earphones, and put the meter "
        "where the subject's ear will be, set to slow and to Z or C weighting."
    )
    with SoundCard(settings, mixer, output, None):
        mixer.fade_noise_to(rms)
        print("The meter's reading in dB (Enter skips this): ", end="", file=sys.stderr, flush=True)
        typed = sys.stdin.readline()
        mixer.fade_noise_to(0.0)
        time.sleep(noise.fade_s + settings.buffer_s)
    if not typed.strip():
        return f"No reading was typed. Levels stay in {before.unit}."
    full_scale_db = round(_reading_db(typed) - 20 * np.log10(rms), 2)
    store_calibration(setup, {LEVEL: {"value": full_scale_db}})
    was = "" if before.full_scale_db is None else f" (it was {before.full_scale_db:.1f})"
    return (
        f"Full scale on '{output.name}' is {full_scale_db:.1f} dB SPL{was}. Stored in {calibration_file()}. "
        "Leave every volume control as it is now."
    )
