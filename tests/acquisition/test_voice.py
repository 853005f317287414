import re

import numpy as np
import pytest
from scipy import signal

from acquisition.voice import voice_span
from studyio.audio import read_audio

RATE = 16_000


def vowel(duration_s):
    times = np.arange(round(duration_s * RATE)) / RATE
    return 0.05 * sum(np.sin(2 * np.pi * 130 * k * times) / k for k in range(1, 20))


def noise(kind, length, rms, seed=0):
    samples = np.random.default_rng(seed).normal(size=length)
    samples = signal.lfilter([1], [1, -0.95], samples) if kind == "low" else samples
    return rms * samples / samples.std()


# Low noise has the spectrum of the voice itself, so no band favours the voice.
@pytest.mark.parametrize(
    ("kind", "snr_db"), [("white", 60), ("white", 20), ("white", 0), ("low", 20), ("low", 5)]
)
def test_a_voice_is_timed_under_noise(kind, snr_db):
    voice = np.r_[np.zeros(RATE // 2), vowel(1.2), np.zeros(RATE)]
    heard = voice + noise(kind, len(voice), vowel(1).std() / 10 ** (snr_db / 20))
    assert voice_span(heard, RATE) == pytest.approx((0.5, 1.7), abs=0.025)


@pytest.mark.parametrize("seed", range(5))
def test_noise_silence_and_clicks_are_no_voice(seed):
    room = noise("low", 3 * RATE, 0.03, seed)
    assert voice_span(room, RATE) is None
    assert voice_span(np.zeros(RATE), RATE) is None
    room[RATE : RATE + 40] += 0.8
    assert voice_span(room, RATE) is None


@pytest.mark.parametrize(("babble_snr_db", "tolerance_s"), [(60, 0.03), (10, 0.08)])
def test_real_digits_are_timed_under_babble_of_real_speech(real_data, babble_snr_db, tolerance_s):
    chance, errors = np.random.default_rng(0), []
    talk = np.concatenate(
        [read_audio(path, RATE)[0] for path in sorted(real_data.glob("aligned-speech/*.wav"))]
    )
    babble = sum(np.roll(talk, chance.integers(len(talk))) for _ in range(12))
    for path in sorted(real_data.glob("digits/*.wav")):
        if re.search(r"[189]_\w+_[0-2]\.wav", path.name):  # Words that begin with a voiced sound.
            word = read_audio(path, RATE)[0]
            word *= 0.05 / word.std()
            true_s = 0.6 + np.argmax(np.abs(word) > 0.1 * np.abs(word).max()) / RATE
            room = np.roll(babble, chance.integers(len(babble)))[: 4 * RATE] * 0.05 / babble.std()
            room /= 10 ** (babble_snr_db / 20)
            room[round(2.6 * RATE) :][: len(word)] += word
            span = voice_span(room[2 * RATE :], RATE, background=room[: 2 * RATE])
            errors.append(abs(span[0] - true_s) if span else np.inf)
    assert len(errors) > 10
    assert np.median(errors) < tolerance_s
    assert np.mean(np.array(errors) < 0.15) >= 0.85
