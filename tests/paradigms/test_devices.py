"""Choosing among the devices that Windows lists, and refusing an output whose times cannot be made right."""

import os
from types import SimpleNamespace

import pytest

from acquisition.rig.settings import Delays
from paradigms.calibration.delays import check_output_timing, timing_of
from paradigms.calibration.store import Setup, read_calibration, store_calibration
from paradigms.protocol import Devices
from paradigms.protocol_files import load_protocol
from paradigms.sound import devices
from paradigms.sound.devices import Device, find_device, share_a_stream
from studyio.errors import UserError

HOSTS = ["MME", "Windows DirectSound", "Windows WASAPI", "ASIO"]


@pytest.fixture
def windows(monkeypatch):
    listed = [(name, host) for host in range(3) for name in ("Speakers", "Earphones")] + [("Fireface", 3)]
    portaudio = SimpleNamespace(
        query_hostapis=lambda: [
            {"name": name, "default_output_device": 2 * n} for n, name in enumerate(HOSTS)
        ],
        query_devices=lambda: [
            {"index": index, "name": name, "hostapi": host, "max_output_channels": 2}
            for index, (name, host) in enumerate(listed)
        ],
        default=SimpleNamespace(device={"output": 0}),
        check_output_settings=lambda *_, **__: None,
        WasapiSettings=dict,
    )
    monkeypatch.setattr(devices, "load_sounddevice", lambda: portaudio)
    monkeypatch.setattr(os, "environ", {})


@pytest.mark.parametrize(
    ("wanted", "name"),
    [
        (None, "Speakers, Windows WASAPI"),
        ("Default", "Speakers, Windows WASAPI"),
        ("earphones", "Earphones, Windows WASAPI"),
        ("Earphones MME", "Earphones, MME"),
        ("fireface asio", "Fireface, ASIO"),
    ],
)
def test_wasapi_is_taken_unless_another_host_api_is_named(windows, wanted, name):
    assert find_device(Devices(output=wanted), "output").name == name
    assert ("SD_ENABLE_ASIO" in os.environ) == ("ASIO" in name)


def test_two_devices_of_a_mac_get_a_stream_each():
    microphone, speakers = Device(0, "Microphone", 1, "Core Audio"), Device(1, "Speakers", 2, "Core Audio")
    assert not share_a_stream(microphone, speakers) and share_a_stream(speakers, speakers)


def test_an_output_is_refused_where_no_stored_delay_places_its_sounds():
    setup = Setup(load_protocol("listen"), Device(0, "Speakers", 2, "Windows DirectSound"))

    def check(time_source, **stored):
        if stored:
            store_calibration(setup, {"latency_s": {"value": 0.04, **stored}})
        check_output_timing(
            timing_of(read_calibration(setup).measurements, Delays()), setup.output, time_source
        )

    check("driver")
    check("driver", spread_s=0.004)
    with pytest.raises(UserError, match=r"no usable times.* Name WASAPI"):
        check("counted")
    with pytest.raises(UserError, match="differs by 60 ms"):
        check("driver", spread_s=0.06)
    store_calibration(setup, {"latency_s": {"value": 0.04, "time_source": "counted"}})
    with pytest.raises(UserError, match="calibrated on counted times"):
        check("driver")
