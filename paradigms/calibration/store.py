"""What was measured on this rig, stored for each set of devices."""

import os
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import platformdirs
from pydantic import ValidationError

from acquisition.rig.record import QUANTITIES, Measurement, Quantity
from paradigms.protocol import Protocol
from paradigms.sound.devices import Device
from paradigms.sound.mixer import NOMINAL_FULL_SCALE_DB
from studyio.errors import UserError
from studyio.files import check_format_version, read_json, write_json

FORMAT_VERSION = 1
FILE_VARIABLE = "EEGSPEECH_CALIBRATION"
LEVEL = "full_scale_db"
_LEVELS_DB = (50.0, 160.0)


@dataclass(frozen=True)
class Setup:
    """The devices in use. `amplifier` is its stream's name and rate. A simulation may lack a sound device."""

    protocol: Protocol
    output: Device | None = None
    microphone: Device | None = None
    amplifier: tuple[str, float] | None = None

    def key(self, quantity: str) -> str | None:
        """All that a quantity depends on. A delay changes with the rates and the buffer, and the level does not."""
        devices = self.protocol.devices
        output, microphone = (
            f"{device.name if device else 'no device'} | {devices.rate} Hz | {devices.buffer_s:g} s"
            for device in (self.output, self.microphone)
        )
        if quantity in (LEVEL, "latency_s"):
            return (self.output.name if quantity == LEVEL else output) if self.output else None
        own = {
            "output_to_eeg_s": output,
            "microphone_to_eeg_s": microphone,
            "screen_to_eeg_s": f"screen {self.protocol.screen.number}",
            "trigger_to_eeg_s": "trigger",
        }
        return self.amplifier and "{} | {} | {:g} Hz".format(own[quantity], *self.amplifier)


@dataclass(frozen=True)
class Calibration:
    """`full_scale_db` is None until it has been measured."""

    full_scale_db: float | None = None
    measurements: dict[Quantity, Measurement] = field(default_factory=dict)
    level_measured: str = ""

    @property
    def unit(self) -> str:
        return "dB (nominal)" if self.full_scale_db is None else "dB SPL"

    @property
    def level_last_measured(self) -> str:
        """A sentence."""
        if self.full_scale_db is None:
            return "The sound level was never measured."
        return f"The sound level was last measured on {self.level_measured[:10] or 'an unknown day'}."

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


def _impossible(quantity: str) -> UserError:
    return UserError(f"{calibration_file()} holds an impossible {quantity}. Delete it and calibrate.")


def read_calibration(setup: Setup) -> Calibration:
    stored, measurements, level_db = _stored(), {}, None
    for quantity in QUANTITIES:
        if entry := stored.get(quantity, {}).get(setup.key(quantity)):
            try:
                measurements[quantity] = Measurement.model_validate(entry)
            except ValidationError:
                raise _impossible(quantity) from None
    if entry := stored.get(LEVEL, {}).get(setup.key(LEVEL)):
        level_db = entry.get("value") if isinstance(entry, dict) else None
        if not isinstance(level_db, int | float) or not _LEVELS_DB[0] <= level_db <= _LEVELS_DB[1]:
            raise _impossible(LEVEL)
    return Calibration(level_db, measurements, str(entry.get("measured", "")) if entry else "")


def store_calibration(setup: Setup, entries: dict[str, dict[str, Any]]) -> None:
    """An entry for each quantity. Those of one measurement get one time."""
    stored, measured = _stored(), datetime.now().isoformat(timespec="seconds")
    for quantity, entry in entries.items():
        stored.setdefault(quantity, {})[setup.key(quantity)] = entry | {"measured": measured}
    write_json(calibration_file(), stored)
