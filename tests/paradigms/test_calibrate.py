import numpy as np
import pytest

from paradigms.sound.calibrate import chirp, find_onset
from studyio.files import read_json


def test_a_chirp_is_found_in_noise_in_either_polarity_and_not_where_it_is_absent():
    sound, noise = chirp(48000, 0.05), np.random.default_rng(0).normal(0, 0.05, 24000)
    assert find_onset(noise - np.pad(sound, (7001, 24000 - 7001 - len(sound))), sound) == 7001
    assert find_onset(noise, sound) is None
    assert find_onset(0 * noise, sound) is None


def test_latency_is_measured_through_the_loop_back(eegspeech, loop_back, calibration_file):
    eegspeech("calibrate", "--only", "latency")
    (stored,) = read_json(calibration_file)["latency_s"].values()
    assert stored["value"] == pytest.approx(0, abs=0.01)


def test_a_mistyped_reading_stores_nothing(eegspeech, loop_back, calibration_file):
    assert "'650' is not a reading" in eegspeech("calibrate", "--only", "level", input="650\n", code=2).stderr
    assert not calibration_file.exists()
