"""The sound's delays: chirps from the output, found in the microphone and on the amplifier's inputs."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from acquisition.rig.record import Measurement, Quantity
from acquisition.rig.settings import Delays
from paradigms.amplifier import Amplifier, start_simulator
from paradigms.calibration.store import Setup, read_calibration
from paradigms.equipment import sound_devices
from paradigms.protocol import Protocol
from paradigms.sound.card import SoundCard
from paradigms.sound.chirps import Ear, chirp_delays_s, chirp_rms
from paradigms.sound.devices import find_device
from paradigms.sound.mixer import Mixer
from paradigms.tap import Tap
from studyio.errors import UserError, notes

_N_OPENINGS, _N_ROUNDS, _N_WARM_UP, _N_CHIRPS = 3, 8, 6, 8
_MAX_WANDER_S, _KEEP_S, _LEAST_FOUND = 0.002, 30.0, 0.75
# The ears: the sound card's, and the amplifier's by their keys.
_CARD, _SOUND, _MICROPHONE = "card", "sound_channel", "microphone_channel"
Round = dict[str, np.ndarray]


def _wander_s(delays: np.ndarray) -> float:
    return float(np.ptp(np.nanquantile(delays, [0.1, 0.9])))


def _heard(found: Round) -> Round:
    return {name: delays for name, delays in found.items() if np.isfinite(delays).mean() >= _LEAST_FOUND}


def _settled_round(card: SoundCard, mixer: Mixer, ears: Mapping[str, Ear], rms: float, task: str) -> Round:
    """A driver's times take some seconds to settle: a stream's first chirps never count, nor a round that wanders."""
    found, is_new = None, True
    for _ in range(_N_ROUNDS):
        n_warm_up = _N_WARM_UP * is_new
        played = chirp_delays_s(mixer, ears, rms, n_warm_up + _N_CHIRPS, task)
        if is_new := card.restart_if_broken_up():
            card.wait_until_steady()
            continue
        found = {name: delays[n_warm_up:] for name, delays in played.items()}
        if all(_wander_s(delays) <= _MAX_WANDER_S for delays in _heard(found).values()):
            break
    if found is None:
        raise UserError("The sound keeps breaking up. Raise devices.buffer_s, or close other programs.")
    return found


def _checked(found: Round, setup: Setup) -> Round:
    """The microphone need not hear, where the amplifier does."""
    heard, output = _heard(found), f"'{setup.output.name}'" if setup.output else "the output"
    for name in [name for name in found if name != _CARD] or [_CARD]:
        if name not in heard:
            where, fix = (
                (
                    f"'{setup.microphone and setup.microphone.name}'",
                    "the input, or hold the microphone to the earphone",
                )
                if name == _CARD
                else (f"the amplifier's {setup.protocol.eeg.auxiliary[name]} (eeg.{name})", "that input")
            )
            raise UserError(
                f"{np.isfinite(found[name]).sum()} of {_N_CHIRPS} chirps came back from {output} to {where}. "
                f"Connect the output to {fix}, and turn both up."
            )
    for delays in heard.values():
        if _wander_s(delays) > _MAX_WANDER_S:
            raise UserError(
                f"The latency wanders from {1e3 * np.nanmin(delays):.1f} to {1e3 * np.nanmax(delays):.1f} ms, so no "
                "one figure corrects it. Raise devices.buffer_s, close other programs, or use another host API or "
                "sound card."
            )
    return heard


def _quantities(heard: Round) -> dict[Quantity, np.ndarray]:
    quantities: dict[Quantity, np.ndarray] = {}
    if _CARD in heard:
        quantities["latency_s"] = heard[_CARD]
    if on_amplifier := [heard[name] for name in (_SOUND, _MICROPHONE) if name in heard]:
        quantities["output_to_eeg_s"] = on_amplifier[0]
        if _CARD in heard:
            quantities["microphone_to_eeg_s"] = heard[_CARD] - on_amplifier[-1]
    return quantities


def _measurement(openings: list[np.ndarray], time_source: str | None) -> Measurement:
    medians = [np.nanmedian(delays) for delays in openings]
    return Measurement(
        value=round(float(np.median(medians)), 6),
        jitter_s=round(float(np.sqrt(np.mean([np.nanvar(delays) for delays in openings]))), 6),
        spread_s=round(float(np.ptp(medians)), 6),
        time_source=time_source,
    )


def _setup(protocol: Protocol, amplifier: Amplifier | None) -> Setup:
    devices = protocol.devices
    if amplifier is None:
        return Setup(protocol, find_device(devices, "output"), find_device(devices, "input"))
    output, microphone = sound_devices(protocol, simulated=amplifier.stream is None, for_calibration=True)
    return Setup(protocol, output, microphone, amplifier.identity)


def measure_sound(
    protocol: Protocol, amplifier: Amplifier | None
) -> tuple[Setup, dict[Quantity, Measurement]]:
    """With no earlier calibration applied, so that calibrating twice changes nothing."""
    setup, mixer = _setup(protocol, amplifier), Mixer(protocol.devices.rate)
    rms, rounds = chirp_rms(read_calibration(setup).reference_db), []
    with ExitStack() as stack:
        card = SoundCard(protocol.devices, mixer, setup.output, setup.microphone)
        heard = outlet.stream if (outlet := card.loop or card.microphone) else None
        if amplifier and amplifier.stream is None:
            simulator = stack.enter_context(start_simulator(protocol, Delays(), card))
            amplifier, heard = replace(amplifier, stream=simulator.amplifier), heard or simulator.microphone
        stack.enter_context(card)
        ears = {_CARD: Ear(stack.enter_context(closing(Tap(heard, _KEEP_S))))} if heard else {}
        if amplifier and amplifier.stream:
            tap, rows = stack.enter_context(closing(Tap(amplifier.stream, _KEEP_S))), amplifier.auxiliary_rows
            ears |= {name: Ear(tap, rows[name]) for name in (_SOUND, _MICROPHONE) if name in rows}
        for number in range(_N_OPENINGS):
            if number:
                card.restart()
                card.wait_until_steady()
            task = f"Playing chirps, opening {number + 1} of {_N_OPENINGS}"
            rounds.append(_quantities(_checked(_settled_round(card, mixer, ears, rms, task), setup)))
    measured = {
        quantity: _measurement(
            [each[quantity] for each in rounds],
            card.time_sources.get("input" if quantity == "microphone_to_eeg_s" else "output"),
        )
        for quantity in rounds[0]
        if all(quantity in each for each in rounds) and (setup.microphone or quantity != "latency_s")
    }
    if amplifier and "microphone_to_eeg_s" not in measured:
        notes.warning("Note: the microphone did not hear the chirps, so its delay is not measured.")
    return setup, measured
