"""The steps of `calibrate`: those that the rig is wired for, or the one that is asked for."""

from collections.abc import Iterator, Mapping
from typing import Literal

from acquisition.rig.record import QUANTITIES, Measurement, Quantity
from paradigms.amplifier import Amplifier, real_amplifier, simulated_amplifier
from paradigms.calibration.delays import check_output_timing, timing_of
from paradigms.calibration.level import calibrate_level
from paradigms.calibration.pulses import measure_screen, measure_trigger
from paradigms.calibration.sound import measure_sound
from paradigms.calibration.store import Setup, calibration_file, read_calibration, store_calibration
from paradigms.protocol import Protocol
from studyio.errors import UserError, notes

Step = Literal["trigger", "screen", "latency", "level"]


def _lacking(protocol: Protocol, *, simulate: bool) -> dict[Step, list[str]]:
    """The settings that each step needs, and that are not given."""
    eeg = protocol.eeg
    needs: dict[Step, dict[str, object]] = {
        "trigger": {
            "eeg.trigger_channel": eeg.trigger_channel,
            "devices.trigger_port": simulate or protocol.devices.trigger_port,
        },
        "screen": {
            "eeg.photodiode_channel": eeg.photodiode_channel,
            "screen.photodiode": protocol.screen.photodiode != "none",
        },
        "latency": {"eeg.sound_channel": not simulate or eeg.sound_channel or eeg.microphone_channel},
        "level": {},
    }
    return {step: [key for key, given in keys.items() if not given] for step, keys in needs.items()}


def _steps(protocol: Protocol, only: Step | None, *, simulate: bool) -> list[Step]:
    lacking = _lacking(protocol, simulate=simulate)
    if simulate and only == "level":
        raise UserError("The level needs a real loudspeaker and a meter. Leave --simulate out.")
    steps = (
        [only] if only else [s for s, keys in lacking.items() if not (keys or (simulate and s == "level"))]
    )
    if missing := lacking[steps[0] if steps else "latency"]:
        raise UserError(
            f"This calibration needs {' and '.join(missing)}. Give that in the rig file, or with --set."
        )
    if not only and protocol.eeg.photodiode_channel and lacking["screen"]:
        notes.warning("Note: the screen is not measured, since screen.photodiode names no corner.")
    return steps


def _stored(setup: Setup, measured: Mapping[Quantity, Measurement]) -> Iterator[str]:
    before = read_calibration(setup).measurements
    store_calibration(setup, {quantity: each.model_dump() for quantity, each in measured.items()})
    for quantity, measurement in measured.items():
        was = f"; it was {1e3 * before[quantity].value:.2f} ms" if quantity in before else ""
        yield f"{QUANTITIES[quantity]}: {measurement}{was}."


def _delay_steps(protocol: Protocol, steps: list[Step], *, simulate: bool) -> Iterator[str]:
    has_sound = bool(protocol.eeg.sound_channel or protocol.eeg.microphone_channel)
    amplifier: Amplifier | None = None
    if has_sound or steps != ["latency"]:
        amplifier = simulated_amplifier(protocol.eeg) if simulate else real_amplifier(protocol.eeg)
    setup = Setup(protocol, amplifier=amplifier.identity if amplifier else None)
    if amplifier and "trigger" in steps:
        yield from _stored(setup, {"trigger_to_eeg_s": measure_trigger(protocol, amplifier)})
    if amplifier and "screen" in steps:
        yield from _stored(setup, {"screen_to_eeg_s": measure_screen(protocol, amplifier)})
    if "latency" in steps:
        of_sound, measured = measure_sound(protocol, amplifier if has_sound else None)
        setup = Setup(protocol, of_sound.output, of_sound.microphone, setup.amplifier)
        yield from _stored(setup, measured)
    timing = timing_of(read_calibration(setup).measurements, protocol.delays)
    if setup.output and not protocol.records_own_sound:
        try:
            check_output_timing(timing, setup.output, next(iter(measured.values())).time_source)
        except UserError as error:
            notes.warning(f"Warning: sessions will be refused. {error}")
    of_output = f" for '{setup.output.name}'" if setup.output else ""
    yield f"{timing.corrections}{' (Simulated.)' * simulate} Stored{of_output} in {calibration_file()}."


def calibrate(protocol: Protocol, only: Step | None = None, *, simulate: bool = False) -> Iterator[str]:
    """Lines to print. Each step is stored when it is done."""
    steps = _steps(protocol, only, simulate=simulate)
    if of_delays := [step for step in steps if step != "level"]:
        yield from _delay_steps(protocol, list(of_delays), simulate=simulate)
    if "level" in steps:
        yield calibrate_level(protocol)
