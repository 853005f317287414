"""Trigger codes on a serial port, for amplifiers with a trigger box."""

import queue
import threading
import time
from typing import Self

import serial

from paradigms.outlets import now
from paradigms.protocol import QUESTION_PHASE, Devices, Protocol
from studyio.errors import UserError

_PULSE_S = 0.01


def trigger_codes(protocol: Protocol) -> dict[str, int]:
    """A phase's code is its `trigger`, or else its place in the trial."""
    codes = {name: phase.trigger or place for place, (name, phase) in enumerate(protocol.phases.items(), 1)}
    return codes | {QUESTION_PHASE: min(255, max(codes.values()) + 1)}


class TriggerPort:
    """Each code is one byte at its time, and a zero 10 ms later. A thread waits, so that no frame does."""

    def __init__(self, settings: Devices) -> None:
        self._settings = settings
        self._pulses: queue.SimpleQueue[tuple[int, float] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, daemon=True)
        self.failure: str | None = None

    def __enter__(self) -> Self:
        try:
            self._port = serial.Serial(
                self._settings.trigger_port, self._settings.trigger_baud, write_timeout=1
            )
        except (serial.SerialException, ValueError) as error:
            from serial.tools.list_ports import comports

            ports = ", ".join(port.device for port in comports()) or "none"
            raise UserError(
                f"The trigger port {self._settings.trigger_port} does not open ({error}). "
                f"Check devices.trigger_port; the serial ports here are: {ports}."
            ) from None
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._pulses.put(None)
        self._thread.join()
        self._port.close()

    def send_trigger(self, code: int, at: float) -> None:
        self._pulses.put((code, at))

    def _write(self) -> None:
        try:
            while pulse := self._pulses.get():
                code, at = pulse
                time.sleep(max(0.0, at - now()))
                self._port.write(bytes([code]))
                time.sleep(_PULSE_S)
                self._port.write(b"\0")
        except serial.SerialException as error:
            self.failure = (
                f"The trigger port {self._settings.trigger_port} failed ({error}). Check its cable."
            )
