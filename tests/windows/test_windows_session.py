"""A session on Windows' default sound devices. It asserts no timing: under Wine the drivers are Wine's."""

import sys

import pytest

from studyio.audio import read_audio
from studyio.files import read_json
from studyio.study import Study

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="python run.py wine runs it")


def test_a_short_session_keeps_its_microphone_and_names_its_host_api(tmp_path, eegspeech):
    settings = ["prompts.texts=['Öffne die Tür.', 'Seven birds.']", "order.repeats=1", "eeg.sfreq=250"]
    settings += ["phases.speak.duration_s=0.5", "devices.microphone=default", "devices.buffer_s=0.3"]
    study, changes = tmp_path / "Studie für 脑电", (part for item in settings for part in ("--set", item))
    command = ("run", "listen-speak", "--study", study, "--subject", "01", "--simulate", *changes)
    assert "2 of 2 trials are done" in eegspeech(*command, encoding="utf-8").stdout

    (run,) = Study(study).recordings()
    heard = [event for event in run.events() if event.condition == "listen"]
    assert {event.text for event in heard} == {"Öffne die Tür.", "Seven birds."}
    assert read_audio(run.audio_file("microphone"))[0].std() > 1e-3 and run.quality_report().exists()
    sound = read_json(run.source_file("plan.json"))["sound"]
    assert {device["host_api"] for device in sound.values()} == {"Windows WASAPI"}
