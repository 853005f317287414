"""The screen's and the trigger's delays: pulses that are found on an input of the amplifier."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from acquisition.rig.record import Measurement
from acquisition.rig.settings import Delays
from acquisition.simulation.live import LiveSimulator
from paradigms.amplifier import Amplifier, start_simulator
from paradigms.outlets import now
from paradigms.protocol import Protocol
from paradigms.screen.display import ensure_display
from paradigms.screen.fonts import FontChoice
from paradigms.screen.subject_screen import BLANK, SubjectScreen
from paradigms.tap import Tap
from paradigms.triggers import TriggerPort
from studyio.errors import UserError
from studyio.progress import progress

_N_PULSES, _LEAST_FOUND, _BEFORE_S, _AFTER_S, _DELIVERY_S = 20, 0.75, 0.1, 0.35, 1.0
_LEAST_HEIGHT, _CODE = 8.0, 1
# Steps of this share of a sample put the pulses evenly between two samples, whatever the rate.
_GOLDEN = 0.381966


def pulse_onset(values: np.ndarray, stamps: np.ndarray) -> float | None:
    """When the one pulse is half way up, in either polarity. It fills less than half of `values`."""
    if len(values) < 4:
        return None
    away = np.abs(values - np.median(values))
    first = int(np.argmax(away > away.max() / 2))
    if not first or away.max() <= _LEAST_HEIGHT * np.median(away):
        return None
    return float(np.interp(away.max() / 2, away[first - 1 : first + 1], stamps[first - 1 : first + 1]))


def _measured(
    amplifier: Amplifier, key: str, pulse: Callable[[], float], wait: Callable[[float], None], fix: str
) -> Measurement:
    """`pulse` sends one and gives its stamp. `wait` lasts until a time."""
    assert amplifier.stream
    sent, period_s = [], _BEFORE_S + _AFTER_S
    with closing(Tap(amplifier.stream, 4 * _N_PULSES * period_s)) as tap:
        wait(start := now() + _DELIVERY_S)
        for number in progress(range(1, _N_PULSES + 1), "Sending pulses"):
            sent.append(pulse())
            wait(max(start + number * (period_s + _GOLDEN / amplifier.stream.sfreq), sent[-1] + _AFTER_S))
            tap.pull()
        wait(now() + _DELIVERY_S)
        tap.pull()
        samples, stamps = tap.dejittered()
    values, delays = samples[amplifier.auxiliary_rows[key]].astype(np.float64), []
    if key == "trigger_channel":
        values = (values.astype(np.int64) & _CODE).astype(np.float64) * (values != -1)
    for at in sent:
        near = slice(*np.searchsorted(stamps, [at - _BEFORE_S, at + _AFTER_S]))
        if (onset := pulse_onset(values[near], stamps[near])) is not None:
            delays.append(onset - at)
    if len(delays) < _LEAST_FOUND * _N_PULSES:
        name = amplifier.eeg.auxiliary[key]
        raise UserError(
            f"{len(delays)} of {_N_PULSES} pulses came back on the amplifier's {name} (eeg.{key}). {fix}"
        )
    # A mean resolves less than a sample, which a median does not. A dropped frame is trimmed off it.
    mean_s = np.mean(np.sort(delays)[2:-2])
    return Measurement(
        value=round(float(mean_s), 6), jitter_s=round(float(np.std(delays)), 6), time_source=None
    )


def _started(
    protocol: Protocol, amplifier: Amplifier, stack: ExitStack
) -> tuple[Amplifier, LiveSimulator | None]:
    if amplifier.stream:
        return amplifier, None
    simulator = stack.enter_context(start_simulator(protocol, Delays()))
    return replace(amplifier, stream=simulator.amplifier), simulator


def measure_screen(protocol: Protocol, amplifier: Amplifier) -> Measurement:
    ensure_display(virtual_will_do=amplifier.stream is None)
    with ExitStack() as stack:
        amplifier, simulator = _started(protocol, amplifier, stack)
        subject_screen = stack.enter_context(
            SubjectScreen(protocol.screen, FontChoice(), in_window=bool(simulator))
        )

        def flash() -> float:
            flipped = subject_screen.show(BLANK, flash=True)
            if simulator:
                simulator.flash(flipped)
            return flipped

        def wait(deadline: float) -> None:
            while now() < deadline:
                subject_screen.next_frame(deadline)

        fix = f"Put the photodiode on the screen's {protocol.screen.photodiode} corner, and into that input."
        return _measured(amplifier, "photodiode_channel", flash, wait, fix)


def measure_trigger(protocol: Protocol, amplifier: Amplifier) -> Measurement:
    with ExitStack() as stack:
        amplifier, simulator = _started(protocol, amplifier, stack)
        port = simulator or stack.enter_context(TriggerPort(protocol.devices))

        def send() -> float:
            port.send_trigger(_CODE, at := now())
            return at

        def wait(deadline: float) -> None:
            time.sleep(max(deadline - now(), 0.0))

        return _measured(
            amplifier, "trigger_channel", send, wait, "Connect the trigger box to the amplifier."
        )
