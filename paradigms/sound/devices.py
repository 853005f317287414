"""Choosing sound devices by a part of their name, and their host API."""

import os
import sys
import warnings
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

from paradigms.protocol import Devices
from studyio.errors import UserError

Direction = Literal["input", "output"]
_SETTING = {"input": "microphone", "output": "output"}
SOUND_SERVERS = ("ALSA", "PulseAudio")
_WASAPI = "Windows WASAPI"
# Each system's best first. PortAudio's own default on Windows, MME, reports no input times and has long buffers.
_PREFERRED_HOSTS = (_WASAPI, "Core Audio", *SOUND_SERVERS)


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    n_channels: int
    host_api: str


def load_sounddevice() -> ModuleType:
    try:
        import sounddevice
    except OSError as error:
        raise UserError(f"There is no sound: {error}. Install PortAudio (Debian: libportaudio2).") from None
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="sounddevice")
    return sounddevice


def rescan_devices() -> None:
    """PortAudio lists the devices once, and so would miss one that is plugged in later. No stream may be open."""
    if sounddevice := sys.modules.get("sounddevice"):
        sounddevice._terminate()
        sounddevice._initialize()


def list_devices(direction: Direction) -> list[Device]:
    """Named with their host API, since Windows lists each device once for each."""
    sounddevice = load_sounddevice()
    hosts = [host["name"] for host in sounddevice.query_hostapis()]
    return [
        Device(
            found["index"], f"{found['name']}, {hosts[found['hostapi']]}", n_channels, hosts[found["hostapi"]]
        )
        for found in sounddevice.query_devices()
        if (n_channels := found[f"max_{direction}_channels"])
    ]


def host_settings(device: Device) -> Any:
    """Unasked, WASAPI opens only at the rate and with the channels that Windows mixes in."""
    return load_sounddevice().WasapiSettings(auto_convert=True) if device.host_api == _WASAPI else None


def share_a_stream(microphone: Device, output: Device) -> bool:
    """Elsewhere PortAudio joins the directions through a buffer of its own, which its times leave out."""
    if microphone.host_api != output.host_api:
        return False
    return (
        output.host_api in ("ALSA", "ASIO", "JACK Audio Connection Kit") or microphone.index == output.index
    )


def _of_best_host(devices: list[Device]) -> list[Device]:
    by_host = ([device for device in devices if device.host_api == host] for host in _PREFERRED_HOSTS)
    return next(filter(None, by_host), devices)


def _defaults(devices: list[Device], direction: Direction) -> list[Device]:
    """The system's default device, through the best host API that has one."""
    sounddevice = load_sounddevice()
    hosts = [host for host in sounddevice.query_hostapis() if host["name"] in _PREFERRED_HOSTS]
    indices = {
        sounddevice.default.device[direction],
        *(host[f"default_{direction}_device"] for host in hosts),
    }
    return [device for device in devices if device.index in indices]


def find_device(settings: Devices, direction: Direction) -> Device:
    if "asio" in f"{settings.output} {settings.microphone}".casefold():
        os.environ["SD_ENABLE_ASIO"] = "1"  # sounddevice reads it when it is first imported.
    sounddevice, devices, key = load_sounddevice(), list_devices(direction), _SETTING[direction]
    if not devices:
        raise UserError(f"This computer has no sound {direction}. Connect one, or rehearse with --simulate.")
    if (wanted := getattr(settings, key)) and not (
        wanted.casefold() == "default" and _defaults(devices, direction)
    ):
        words = wanted.casefold().split()
        exact = [
            device for device in devices if wanted.casefold() in (device.name.casefold(), str(device.index))
        ]
        matches = exact or [
            device for device in devices if all(word in device.name.casefold() for word in words)
        ]
    else:
        matches = _defaults(devices, direction)
    if len(matches := _of_best_host(matches)) != 1:
        names = "; ".join(f"'{device.name}'" for device in matches or devices)
        problem = f"{len(matches) or 'No'} sound {direction}s match '{wanted or 'the default'}'"
        raise UserError(f"{problem}. Set devices.{key} to one of: {names}.")
    try:
        check = getattr(sounddevice, f"check_{direction}_settings")
        check(
            matches[0].index, channels=1, samplerate=settings.rate, extra_settings=host_settings(matches[0])
        )
    except sounddevice.PortAudioError as error:
        raise UserError(
            f"'{matches[0].name}' does not open at {settings.rate} Hz ({error}). "
            "Close other programs that use it, or change devices.rate."
        ) from None
    return matches[0]
