"""Measuring the rig: latency through a loop-back cable, and level with a sound level meter."""

import sys
import time
from contextlib import closing

import numpy as np

from paradigms.protocol import Devices, Noise
from paradigms.sound.block_clock import TimeSource
from paradigms.sound.calibration import (
    calibration_file,
    check_repeatable,
    read_calibration,
    store_calibration,
)
from paradigms.sound.card import SoundCard
from paradigms.sound.chirps import chirp, loop_delay_s
from paradigms.sound.devices import Device, find_device
from paradigms.sound.mixer import NOMINAL_FULL_SCALE_DB, Mixer, rms_at
from paradigms.sound.noise import noise_loop
from paradigms.tap import Tap
from studyio.errors import UserError, notes
from studyio.progress import progress

TEST_LEVEL_DB = 65.0
_N_OPENINGS, _N_ROUNDS, _N_CHIRPS, _MAX_WANDER_S = 3, 6, 10, 0.002
_READINGS_DB = (30.0, 120.0)


def _settled_delays_s(
    card: SoundCard, mixer: Mixer, microphone: Tap, sound: np.ndarray, task: str
) -> np.ndarray:
    """A driver's times take some seconds to settle: a stream's first round never counts, nor one that wanders."""
    is_first = True
    for _ in range(_N_ROUNDS):
        measured = [loop_delay_s(mixer, microphone, sound) for _ in progress(range(_N_CHIRPS), task)]
        delays = np.array([delay for delay in measured if delay is not None])
        was_first, is_first = is_first, card.restart_if_broken_up()
        if is_first:
            continue
        if not len(delays) or (not was_first and np.ptp(np.quantile(delays, [0.1, 0.9])) <= _MAX_WANDER_S):
            break
    if is_first:
        raise UserError("The sound keeps breaking up. Raise devices.buffer_s, or close other programs.")
    return delays


def _one_opening(
    settings: Devices, output: Device, microphone: Device, sound: np.ndarray, task: str
) -> tuple[np.ndarray, TimeSource | None]:
    """The delay of each chirp, and where the output's times came from."""
    with SoundCard(settings, mixer := Mixer(settings.rate), output, microphone) as card:
        assert card.microphone
        with closing(Tap(card.microphone.stream, 2.0)) as tap:
            delays = _settled_delays_s(card, mixer, tap, sound, task)
    if len(delays) < 0.8 * _N_CHIRPS:
        raise UserError(
            f"{len(delays)} of {_N_CHIRPS} chirps came back from '{output.name}' to '{microphone.name}'. "
            "Connect the output to the input, or hold the microphone to the earphone, and turn both up."
        )
    low, high = np.quantile(delays, [0.1, 0.9])
    if high - low > _MAX_WANDER_S:
        raise UserError(
            f"The latency wanders from {1e3 * low:.1f} to {1e3 * high:.1f} ms, so no one figure corrects it. "
            "Raise devices.buffer_s, close other programs, or use another host API or sound card."
        )
    return delays, card.time_sources["output"]


def calibrate_latency(settings: Devices) -> str:
    """Measured with no earlier calibration applied, so that calibrating twice changes nothing."""
    output, microphone = find_device(settings, "output"), find_device(settings, "input")
    before = read_calibration(output, settings)
    sound = chirp(settings.rate, min(0.2, rms_at(TEST_LEVEL_DB + 10, before.reference_db)))
    tasks = (f"Playing chirps, opening {number + 1} of {_N_OPENINGS}" for number in range(_N_OPENINGS))
    openings, sources = zip(
        *(_one_opening(settings, output, microphone, sound, task) for task in tasks), strict=True
    )
    medians = np.array([np.median(delays) for delays in openings])
    latency_s, spread_s = round(float(np.median(medians)), 6), round(float(np.ptp(medians)), 6)
    store_calibration("latency_s", latency_s, output, settings, spread_s=spread_s, time_source=sources[-1])
    try:
        check_repeatable(read_calibration(output, settings), output)
    except UserError as error:
        notes.warning(f"Warning: sessions will be refused. {error}")
    was = "" if before.latency_s is None else f"; it was {1e3 * before.latency_s:.2f} ms"
    jitter_s = np.sqrt(np.mean([delays.var() for delays in openings]))
    return (
        f"Latency of '{output.name}': {1e3 * latency_s:.2f} ms (SD {1e3 * jitter_s:.2f} ms within an opening; "
        f"{1e3 * medians.min():.2f} to {1e3 * medians.max():.2f} ms over {_N_OPENINGS} openings{was}). "
        f"Stored in {calibration_file()}."
    )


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


def calibrate_level(settings: Devices) -> str:
    """Pink noise plays at a fixed strength until the operator has typed the meter's reading."""
    output, noise = find_device(settings, "output"), Noise(kind="pink", fade_s=1.0)
    before, mixer = read_calibration(output, settings), Mixer(settings.rate, noise_loop(noise, settings.rate))
    rms = rms_at(TEST_LEVEL_DB, NOMINAL_FULL_SCALE_DB)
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
    store_calibration("full_scale_db", full_scale_db, output, settings)
    was = "" if before.full_scale_db is None else f" (it was {before.full_scale_db:.1f})"
    return (
        f"Full scale on '{output.name}' is {full_scale_db:.1f} dB SPL{was}. Stored in {calibration_file()}. "
        "Leave every volume control as it is now."
    )
