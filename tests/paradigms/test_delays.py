"""From measurements to delays, and a whole calibration and session on a simulator with planted delays."""

import numpy as np
import pytest
from scipy import signal as dsp

from acquisition.rig.record import Measurement
from acquisition.rig.settings import Delays
from paradigms.calibration.delays import timing_of
from paradigms.calibration.pulses import pulse_onset
from studyio.audio import read_audio
from studyio.files import read_json
from studyio.study import Study

RIG = """
[eeg]
sound_channel = "Sound"
photodiode_channel = "Light"
trigger_channel = "Trigger"
reference = "not the simulator's"
[screen]
photodiode = "top-left"
[simulated_delays]
eeg_s = 0.023
output_s = 0.041
microphone_s = 0.170
screen_s = 0.017
"""
AGAINST_EEG = {"output_to_eeg_s": 64, "microphone_to_eeg_s": 147, "screen_to_eeg_s": 40}


@pytest.mark.parametrize(
    ("measured", "stated", "delays"),
    [
        ({}, {"screen_s": 17}, (None, None, None, 17)),
        ({"latency_s": 211}, {}, (None, 211, None, None)),
        ({"latency_s": 211}, {"microphone_s": 170}, (None, 41, 170, None)),
        ({"latency_s": 211}, {"output_s": 41}, (None, 41, 170, None)),
        (AGAINST_EEG, {}, (None, 64, 147, 40)),
        (AGAINST_EEG, {"eeg_s": 23, "screen_s": 5}, (23, 41, 170, 17)),
        (AGAINST_EEG | {"trigger_to_eeg_s": 23}, {"eeg_s": 9}, (23, 41, 170, 17)),
        ({"output_to_eeg_s": 64, "latency_s": 211}, {}, (None, 64, 147, None)),
        # The later measurement of the output holds.
        (AGAINST_EEG | {"latency_s": 221}, {}, (None, 74, 147, 40)),
        ({"latency_s": 221} | AGAINST_EEG, {}, (None, 64, 147, 40)),
    ],
)
def test_each_devices_delay_follows_from_what_was_measured_and_stated(measured, stated, delays):
    measurements = {
        quantity: Measurement(value=ms / 1e3, measured=f"2026-01-0{day}")
        for day, (quantity, ms) in enumerate(measured.items(), start=1)
    }
    found = timing_of(measurements, Delays(**{key: ms / 1e3 for key, ms in stated.items()})).delays
    assert tuple(None if delay_s is None else round(1e3 * delay_s) for _, delay_s in found) == delays


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flash_is_timed_at_half_its_height_and_noise_is_no_flash(sign):
    times, noise = np.arange(225) / 500, np.random.default_rng(0).normal(3000, 5, 225)
    flash = np.interp(times, [0.1403, 0.1503, 0.24, 0.25], [0, 1000, 1000, 0])
    assert pulse_onset(noise + sign * flash, times) == pytest.approx(0.1453, abs=3e-4)
    assert pulse_onset(noise, times) is None and pulse_onset(0 * noise, times) is None


def test_a_step_that_is_not_wired_names_its_settings(eegspeech):
    refusal = eegspeech("calibrate", "--only", "screen", code=2).stderr
    assert "needs eeg.photodiode_channel and screen.photodiode" in refusal


def test_an_input_that_hears_nothing_stores_nothing_and_stops_a_run(
    tmp_path, eegspeech, display, loop_back, amplifier, calibration_file
):
    settings = ("--set", f"eeg.stream={amplifier().name}", "--set", "eeg.sound_channel=Fp2")
    refusal = eegspeech("calibrate", "--only", "latency", *settings, code=2).stderr
    assert "0 of 8 chirps came back" in refusal and "Fp2" in refusal and not calibration_file.exists()
    refusal = eegspeech(
        "run", "listen-speak", "--study", tmp_path / "s", "--subject", "1", *settings, code=2
    ).stderr
    assert "did not reach the amplifier's Fp2" in refusal and not (tmp_path / "s/sourcedata").exists()


def test_planted_delays_are_found_and_a_session_is_aligned(
    tmp_path, eegspeech, display, no_sound_card, calibration_file, monkeypatch, assert_valid_bids
):
    (tmp_path / "rig.toml").write_text(RIG)
    monkeypatch.setenv("EEGSPEECH_RIG", str(tmp_path / "rig.toml"))
    eegspeech("calibrate", "--simulate")
    stored = read_json(calibration_file)
    for quantity, ms in (AGAINST_EEG | {"trigger_to_eeg_s": 23}).items():
        (entry,) = stored[quantity].values()
        assert 1e3 * entry["value"] == pytest.approx(ms, abs=1)
    assert "latency_s" not in stored

    # The sound is on an input that places nothing, so the calibration alone must align it.
    (tmp_path / "rig.toml").write_text(RIG.replace("sound_channel", "microphone_channel"))
    short = ("--set", "prompts.texts=['Open the door.', 'Seven birds.']", "--set", "order.repeats=1")
    eegspeech("run", "listen-speak", "--study", tmp_path / "s", "--subject", "01", "--simulate", *short)
    eegspeech(
        "import",
        *(tmp_path / "s").glob("sourcedata/*/*/*.xdf"),
        "--study",
        tmp_path / "t",
        "--rig",
        "brainamp",
    )
    for study in ("s", "t"):
        (run,) = Study(tmp_path / study).recordings()
        sound, light = run.read_raw().get_data(["Sound", "Light"])
        flashes = np.flatnonzero(np.diff(light > light.max() / 2, prepend=False))[::2] / 1000
        assert flashes == pytest.approx(
            [e.onset for e in run.events() if e.condition in ("rest", "speak")], abs=0.002
        )
        triggers = [event.onset for event in run.events() if event.trial_type.isdigit()]
        assert triggers == pytest.approx([event.onset for event in run.events() if event.trial], abs=0.002)
        for event in (event for event in run.events() if event.stim_file):
            for heard, rate in ((sound, 1000), read_audio(run.audio_file("microphone"))):
                stimulus = read_audio(run.root / "stimuli" / event.stim_file, rate)[0]
                around = heard[round((event.onset - 0.3) * rate) :][: len(stimulus) + round(0.6 * rate)]
                assert dsp.correlate(around, stimulus, "valid").argmax() / rate == pytest.approx(
                    0.3, abs=0.002
                )
        assert f"last measured on {entry['measured'][:10]}" in run.quality_report().read_text().replace(
            "\n", " "
        )
        assert run.sidecar["EEGReference"] == "n/a"
    assert_valid_bids(tmp_path / "s")
