"""What was measured on this rig, stored for each set of sound devices."""

import os
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import platformdirs

from paradigms.protocol import Devices
from paradigms.sound.devices import Device
from paradigms.sound.mixer import NOMINAL_FULL_SCALE_DB
from studyio.errors import UserError
from studyio.files import check_format_version, read_json, write_json

FORMAT_VERSION = 1
FILE_VARIABLE = "EEGSPEECH_CALIBRATION"
_MAX_SPREAD_S = 0.015
_RANGES = {"latency_s": (-1.0, 1.0), "full_scale_db": (50.0, 160.0)}


@dataclass(frozen=True)
class Calibration:
    """Each is None until it has been measured.

    `spread_s` is the latency's range over several openings, and `time_source` that of the output at the time.
    """

    latency_s: float | None = None
    full_scale_db: float | None = None
    spread_s: float | None = None
    time_source: str | None = None

    @property
    def unit(self) -> str:
        return "dB (nominal)" if self.full_scale_db is None else "dB SPL"

    @property
    def reference_db(self) -> float:
        return self.full_scale_db or NOMINAL_FULL_SCALE_DB


def calibration_file() -> Path:
    default = platformdirs.user_config_path("eegspeech", appauthor=False) / "calibration.json"
    return Path(os.environ.get(FILE_VARIABLE) or default)


def _stored() -> dict[str, Any]:
    path = calibration_file()
    stored = read_json(path) if path.exists() else {"format_version": FORMAT_VERSION}
    check_format_version(
        stored.get("format_version") if isinstance(stored, dict) else None, FORMAT_VERSION, path
    )
    return stored


def _key(quantity: str, output: Device, settings: Devices) -> str:
    """Latency changes with the rate and the buffer. The level does not."""
    return output.name + (
        f" | {settings.rate} Hz | {settings.buffer_s:g} s" if quantity == "latency_s" else ""
    )


def read_calibration(output: Device | None, settings: Devices) -> Calibration:
    if output is None:
        return Calibration()
    stored, values = _stored(), dict[str, Any]()
    for quantity, (low, high) in _RANGES.items():
        if entry := stored.get(quantity, {}).get(_key(quantity, output, settings)):
            value = entry.get("value") if isinstance(entry, dict) else None
            if not isinstance(value, int | float) or not low <= value <= high:
                raise UserError(
                    f"{calibration_file()} holds an impossible {quantity}. Delete it and calibrate."
                )
            values[quantity] = value
            if quantity == "latency_s":  # Entries that name no source were measured on the driver's times.
                spread_s = entry.get("spread_s")
                values["spread_s"] = spread_s if isinstance(spread_s, int | float) else None
                values["time_source"] = entry.get("time_source", "driver")
    return Calibration(**values)


def store_calibration(
    quantity: str, value: float, output: Device, settings: Devices, **facts: object
) -> None:
    stored, entry = _stored(), {"value": value, "measured": date.today().isoformat(), **facts}
    stored.setdefault(quantity, {})[_key(quantity, output, settings)] = entry
    write_json(calibration_file(), stored)


def check_repeatable(calibration: Calibration, output: Device) -> None:
    """Refuse an output whose latency is another each time that it is opened."""
    # It tells nothing of its buffer, so three openings can agree and the fourth be tens of milliseconds off.
    if output.host_api == "Windows DirectSound":
        raise UserError(
            f"DirectSound cannot place sounds in time. Put WASAPI for it in devices.output ('{output.name}')."
        )
    if (spread_s := calibration.spread_s or 0.0) > _MAX_SPREAD_S:
        raise UserError(
            f"The latency of '{output.name}' differs by {1e3 * spread_s:.0f} ms from one opening to the next, and the "
            f"limit for a session is {1e3 * _MAX_SPREAD_S:g}. Close other programs and calibrate again, or use another "
            "host API or sound card."
        )


def check_timing(calibration: Calibration, output: Device, time_source: str | None) -> None:
    """Refuse an output whose sounds cannot be placed in time. `time_source` is that of the open stream."""
    check_repeatable(calibration, output)
    if time_source != (calibration.time_source or "driver"):
        cause = (
            "gives no usable times, so only a calibration can place its sounds"
            if calibration.latency_s is None
            else f"was calibrated on {calibration.time_source} times, and now has {time_source} times"
        )
        raise UserError(
            f"'{output.name}' {cause}. Run `eegspeech calibrate --only latency`, or use another host API."
        )
