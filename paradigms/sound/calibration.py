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
_RANGES = {"latency_s": (-1.0, 1.0), "full_scale_db": (50.0, 160.0)}


@dataclass(frozen=True)
class Calibration:
    """Each is None until it has been measured."""

    latency_s: float | None = None
    full_scale_db: float | None = None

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
    stored, values = _stored(), {}
    for quantity, (low, high) in _RANGES.items():
        if entry := stored.get(quantity, {}).get(_key(quantity, output, settings)):
            value = entry.get("value") if isinstance(entry, dict) else None
            if not isinstance(value, int | float) or not low <= value <= high:
                raise UserError(
                    f"{calibration_file()} holds an impossible {quantity}. Delete it and calibrate."
                )
            values[quantity] = value
    return Calibration(**values)


def store_calibration(quantity: str, value: float, output: Device, settings: Devices) -> None:
    stored, entry = _stored(), {"value": value, "measured": date.today().isoformat()}
    stored.setdefault(quantity, {})[_key(quantity, output, settings)] = entry
    write_json(calibration_file(), stored)
