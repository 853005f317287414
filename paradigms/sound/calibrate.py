"""Measuring the rig: latency through a loop-back cable, and level with a sound level meter."""

import sys
import time
from contextlib import closing

import numpy as np
from scipy import signal as dsp

from paradigms.outlets import now
from paradigms.protocol import Devices, Noise
from paradigms.sound.calibration import calibration_file, read_calibration, store_calibration
from paradigms.sound.card import SoundCard
from paradigms.sound.devices import find_device
from paradigms.sound.mixer import NOMINAL_FULL_SCALE_DB, Mixer, rms_at
from paradigms.sound.noise import noise_loop
from paradigms.tap import Tap
from studyio.errors import UserError, notes
from studyio.progress import progress

TEST_LEVEL_DB = 65.0
_N_CHIRPS, _CHIRP_S, _EARLIEST_S, _LATEST_S = 20, 0.02, 0.1, 0.4
_N_ROUNDS, _MAX_SPREAD_S, _MIN_LIKENESS = 6, 0.002, 0.3
_READINGS_DB = (30.0, 120.0)


def chirp(rate: int, rms: float) -> np.ndarray:
    times = np.arange(round(_CHIRP_S * rate)) / rate
    sweep = dsp.chirp(times, 500, _CHIRP_S, 6000) * dsp.windows.tukey(len(times), 0.2)
    return (rms * sweep / sweep.std()).astype(np.float32)


def find_onset(heard: np.ndarray, sound: np.ndarray) -> int | None:
    """The sample at which `sound` starts in `heard`, in either polarity, if it is there."""
    if len(heard) < len(sound):
        return None
    likeness = np.abs(dsp.correlate(heard, sound, "valid"))
    onset = int(likeness.argmax())
    most = np.linalg.norm(heard[onset : onset + len(sound)]) * np.linalg.norm(sound)
    return onset if most and likeness[onset] > _MIN_LIKENESS * most else None


def _loop_delay_s(mixer: Mixer, microphone: Tap, sound: np.ndarray) -> float | None:
    playing, deadline = mixer.play(sound), now() + 5.0
    while now() < deadline:
        time.sleep(0.02)
        microphone.pull()
        if playing.onset and len(microphone.recent(playing.onset + _LATEST_S)[1]):
            heard, stamps = microphone.recent(playing.onset - _EARLIEST_S)
            onset = find_onset(heard[0], sound)
            return None if onset is None else float(stamps[onset] - playing.onset)
    return None


def _settled_delays_s(card: SoundCard, mixer: Mixer, microphone: Tap, sound: np.ndarray) -> np.ndarray:
    """A driver's times take some seconds to settle: a stream's first round never counts, nor one that wanders."""
    is_first = True
    for _ in range(_N_ROUNDS):
        chirps = progress(range(_N_CHIRPS), "Playing chirps")
        measured = [_loop_delay_s(mixer, microphone, sound) for _ in chirps]
        delays = np.array([delay for delay in measured if delay is not None])
        was_first, is_first = is_first, card.restart_if_broken_up()
        if is_first:
            continue
        if not len(delays) or (not was_first and np.ptp(np.quantile(delays, [0.1, 0.9])) <= _MAX_SPREAD_S):
            break
    if is_first:
        raise UserError("The sound keeps breaking up. Raise devices.buffer_s, or close other programs.")
    return delays


def calibrate_latency(settings: Devices) -> str:
    """Measured with no earlier calibration applied, so that calibrating twice changes nothing."""
    output, microphone = find_device(settings, "output"), find_device(settings, "input")
    before, mixer = read_calibration(output, settings), Mixer(settings.rate)
    sound = chirp(settings.rate, min(0.2, rms_at(TEST_LEVEL_DB + 10, before.reference_db)))
    with SoundCard(settings, mixer, output, microphone) as card:
        assert card.microphone
        with closing(Tap(card.microphone.stream, 2.0)) as tap:
            delays = _settled_delays_s(card, mixer, tap, sound)
    if len(delays) < 0.8 * _N_CHIRPS:
        raise UserError(
            f"{len(delays)} of {_N_CHIRPS} chirps came back from '{output.name}' to '{microphone.name}'. "
            "Connect the output to the input, or hold the microphone to the earphone, and turn both up."
        )
    low, latency_s, high = np.quantile(delays, [0.1, 0.5, 0.9])
    if high - low > _MAX_SPREAD_S:
        raise UserError(
            f"The latency wanders from {1e3 * low:.1f} to {1e3 * high:.1f} ms, so no one figure corrects it. "
            "Raise devices.buffer_s, close other programs, or use another host API or sound card."
        )
    store_calibration("latency_s", round(float(latency_s), 6), output, settings)
    was = "" if before.latency_s is None else f"; it was {1e3 * before.latency_s:.2f} ms"
    return (
        f"Latency of '{output.name}': {1e3 * latency_s:.2f} ms (SD {1e3 * delays.std():.2f} ms, "
        f"{len(delays)} chirps{was}). Stored in {calibration_file()}."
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
