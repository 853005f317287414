"""What must stop a run before its first trial."""

import json
import shutil
from types import SimpleNamespace

import pytest

from paradigms.amplifier import find_amplifier
from paradigms.session import run_session
from studyio.errors import UserError


@pytest.fixture
def refused(tmp_path):
    def run(message, *overrides, protocol="listen-speak", **options):
        with pytest.raises(UserError, match=message):
            run_session(protocol, tmp_path / "study", "01", overrides=overrides, **options)
        assert not (tmp_path / "study" / "sourcedata").exists()

    return run


def test_a_missing_stimulus(refused, tmp_path):
    (tmp_path / "list.csv").write_text("text,sound\nHello,hello.wav\n")
    refused("line 2: the sound file .*hello.wav does not exist", f"prompts.file='{tmp_path}/list.csv'")


def test_a_missing_glyph(refused):
    refused(r"glyph .*U\+10FFFD", 'prompts.texts=["脑\\U0010FFFD"]', protocol="imagined-speech")


def test_two_streams_of_one_name(refused, amplifier):
    name = amplifier(name=amplifier().name).name
    refused(f"Several LSL streams are named '{name}'", f"eeg.stream={name}")


def test_a_silent_amplifier(refused, amplifier):
    refused("is silent: it sent no samples", f"eeg.stream={amplifier(sending=False).name}")


def test_an_amplifier_that_sends_only_zeros(refused, amplifier):
    refused("every channel is flat", f"eeg.stream={amplifier(shape=lambda chunk, _: 0 * chunk).name}")


def test_the_wrong_cap_rate_or_channels(refused, amplifier):
    stream = f"eeg.stream={amplifier().name}"
    refused("64-channel cap", stream, "eeg.cap=64")
    refused("500 Hz", stream, "eeg.sfreq=500")
    refused("lacks POz", stream, 'eeg.channels=["FZ", "POz"]')


def test_another_stream_that_would_pass_for_the_eeg(refused, amplifier):
    streams = f"eeg.stream={amplifier(kind='signal').name}", f"eeg.also_record=['{amplifier().name}']"
    refused("would take for the EEG", *streams)


def test_a_full_disk(refused, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**8))
    refused("0.1 GB free", simulate=True)


def test_nothing_to_resume(refused):
    refused("no listen-speak session 01 of subject 01 to resume", resume=True)


def test_a_simulated_amplifier_is_never_taken_unasked(amplifier):
    name = amplifier().name
    try:
        found = find_amplifier(None).name
    except UserError:
        found = None
    assert found != name == find_amplifier(name).name


def test_doctor_passes_a_working_rig(eegspeech, display, loop_back, amplifier):
    report = eegspeech("doctor", "--json", "--set", f"eeg.stream={amplifier().name}").stdout
    checks = {check["check"]: check["detail"] for check in json.loads(report)["checks"]}
    assert list(checks) == ["display", "stimuli", "fonts", "sound", "eeg", "disk"]
    assert "1024 x 640" in checks["display"] and "not dB SPL" in checks["sound"] and "31 ch" in checks["eeg"]


def test_doctor_reports_every_fault(eegspeech, no_sound_card, amplifier, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    settings = ("--set", f"eeg.stream={amplifier().name}", "--set", "devices.trigger_port=/no/such/port")
    done = eegspeech("doctor", "imagined-speech", *settings, "--set", "devices.microphone=nosuch", code=2)
    assert "fixed: display, sound, eeg, triggers." in done.stderr
    assert "Noto Sans CJK SC" in done.stdout
