"""Choosing sound devices by a part of their name."""

import warnings
from dataclasses import dataclass
from types import ModuleType
from typing import Literal

from paradigms.protocol import Devices
from studyio.errors import UserError

Direction = Literal["input", "output"]
_SETTING = {"input": "microphone", "output": "output"}


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    n_channels: int


def load_sounddevice() -> ModuleType:
    try:
        import sounddevice
    except OSError as error:
        raise UserError(f"There is no sound: {error}. Install PortAudio (Debian: libportaudio2).") from None
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="sounddevice")
    return sounddevice


def list_devices(direction: Direction) -> list[Device]:
    """Named with their host API, since Windows lists each device once for each."""
    sounddevice = load_sounddevice()
    hosts = [host["name"] for host in sounddevice.query_hostapis()]
    return [
        Device(found["index"], f"{found['name']}, {hosts[found['hostapi']]}", n_channels)
        for found in sounddevice.query_devices()
        if (n_channels := found[f"max_{direction}_channels"])
    ]


def find_device(settings: Devices, direction: Direction) -> Device:
    sounddevice, devices, key = load_sounddevice(), list_devices(direction), _SETTING[direction]
    if not devices:
        raise UserError(f"This computer has no sound {direction}. Connect one, or rehearse with --simulate.")
    if wanted := getattr(settings, key):
        words = wanted.casefold().split()
        exact = [
            device for device in devices if wanted.casefold() in (device.name.casefold(), str(device.index))
        ]
        matches = exact or [
            device for device in devices if all(word in device.name.casefold() for word in words)
        ]
    else:
        matches = [device for device in devices if device.index == sounddevice.default.device[direction]]
    if len(matches) != 1:
        names = "; ".join(f"'{device.name}'" for device in matches or devices)
        problem = f"{len(matches) or 'No'} sound {direction}s match '{wanted or 'the default'}'"
        raise UserError(f"{problem}. Set devices.{key} to one of: {names}.")
    try:
        check = getattr(sounddevice, f"check_{direction}_settings")
        check(matches[0].index, channels=1, samplerate=settings.rate)
    except sounddevice.PortAudioError as error:
        raise UserError(
            f"'{matches[0].name}' does not open at {settings.rate} Hz ({error}). "
            "Close other programs that use it, or change devices.rate."
        ) from None
    return matches[0]
