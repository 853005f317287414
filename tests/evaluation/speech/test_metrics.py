import math

import librosa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mel_cepstral_distance import compare_mel_spectrograms
from scipy import signal, stats

from evaluation.controls.signals import mean_power_spectrum, steady_noise
from evaluation.metrics import speech as metrics
from evaluation.metrics.identification import Candidate, identified, rivals_of
from evaluation.metrics.sound import RATE, Sound
from studyio.audio import read_audio

PERFECT = {
    "spectrogram_r": 1,
    "mfcc_r": 1,
    "mel_corr": 1,
    "stoi": 1,
    "mcd": 0,
    "mcd_dtw": 0,
    "rmse": 0,
    "nrmse": 0,
}


def noise(n_samples, seed=0, sd=0.05):
    return np.random.default_rng(seed).normal(0, sd, n_samples).astype(np.float32)


def all_measures(reference, output):
    return {key: measure(reference, output) for key, measure in metrics.MEASURES.items()}


def peer_log10_mel(sound):
    mel = librosa.feature.melspectrogram(
        y=sound.samples, sr=RATE, n_fft=512, hop_length=160, n_mels=80, power=1
    )
    return librosa.amplitude_to_db(mel, ref=np.max, amin=1e-10, top_db=60).T / 20


def test_a_sound_against_itself_is_perfect(spoken):
    sound = spoken["Bring me water."]
    assert all_measures(sound, Sound(sound.samples.copy())) == pytest.approx(PERFECT, abs=1e-9)


def test_so_is_telephone_speech_whose_upper_bands_are_empty(real_data):
    sound = Sound.of(*read_audio(real_data / "digits" / "0_jackson_0.wav"))
    assert (metrics.spectrogram_r(sound, sound), metrics.mcd(sound, sound)) == pytest.approx((1, 0))


def test_mcd_and_correlations_agree_with_independent_code(spoken):
    # A floor of noise makes every frame count as speech, as all frames do for the peer.
    a, b = (
        Sound(sound.samples[:12000] + noise(12000, n, 0.02)) for n, sound in enumerate([*spoken.values()][:2])
    )
    assert a.is_speech.all()
    peer_a, peer_b = peer_log10_mel(a), peer_log10_mel(b)
    # The peer follows Kubichek: an unscaled cosine sum of the power in bels, which is 20 / 80 / sqrt(2) of a dB.
    distance, _ = compare_mel_spectrograms(2 * peer_a, 2 * peer_b, s=0, D=12, aligning="pad")
    assert metrics.mcd(a, b) == pytest.approx(distance * 20 / 80 / math.sqrt(2), rel=1e-5)
    assert metrics.mel_corr(a, b) == pytest.approx(
        stats.pearsonr(peer_a.ravel(), peer_b.ravel())[0], abs=1e-5
    )
    assert metrics.spectrogram_r(a, b) == pytest.approx(stats.pearsonr(peer_a, peer_b)[0].mean(), abs=1e-5)
    mfccs = (librosa.feature.mfcc(S=peer.T, n_mfcc=13)[1:].T for peer in (peer_a, peer_b))
    assert metrics.mfcc_r(a, b) == pytest.approx(stats.pearsonr(*mfccs)[0].mean(), abs=1e-5)


def test_mcd_is_in_true_decibels():
    white = noise(RATE)
    mels = librosa.hz_to_mel(np.fft.rfftfreq(RATE, 1 / RATE))
    ripple_db = 6 * np.cos(2 * np.pi * mels / mels[-1])
    coloured = np.fft.irfft(np.fft.rfft(white) * 10 ** (ripple_db / 20))
    assert metrics.mcd(Sound(white), Sound.of(coloured, RATE)) == pytest.approx(6 / math.sqrt(2), rel=0.03)


@settings(max_examples=10)
@given(gain=st.floats(1e-3, 10), extra=st.integers(1, 3000))
def test_level_and_what_follows_the_reference_change_no_spectral_measure(spoken, gain, extra):
    reference = spoken["Bring me water."]
    output = Sound(reference.samples + noise(len(reference)))
    changed = Sound(gain * np.concatenate([output.samples, noise(extra)]))
    for measure in (metrics.mcd, metrics.mel_corr, metrics.spectrogram_r, metrics.mfcc_r):
        assert measure(reference, changed) == pytest.approx(measure(reference, output), abs=1e-4)


def test_every_measure_worsens_with_noise(spoken):
    reference = spoken["I need some help."]
    mild, harsh = (
        all_measures(reference, Sound(reference.samples + noise(len(reference), sd=sd)))
        for sd in (0.005, 0.2)
    )
    assert all(abs(mild[key] - best) < abs(harsh[key] - best) for key, best in PERFECT.items())


def test_only_warping_forgives_a_delay(spoken):
    reference = spoken["Call my brother."]
    late = Sound(np.pad(reference.samples, (3200, 0)))
    assert metrics.mcd_dtw(reference, late) < 1 < 5 < metrics.mcd(reference, late)


def test_silence_and_short_sounds_give_no_false_numbers(spoken):
    reference = spoken["Call my brother."]
    silent = all_measures(reference, Sound(np.zeros(800, np.float32)))
    assert [silent[key] for key in ("spectrogram_r", "mfcc_r", "mel_corr")] == [0, 0, 0]
    assert silent["rmse"] == pytest.approx(np.sqrt(np.mean(reference.samples**2)))
    assert silent["nrmse"] == pytest.approx(silent["rmse"] / np.ptp(reference.samples))
    click = Sound(np.pad(noise(800), RATE))
    assert math.isnan(metrics.stoi(click, click))


def test_steady_noise_has_the_mean_spectrum():
    coloured = signal.lfilter([1], [1, -0.8], noise(4 * RATE))
    spectrum = mean_power_spectrum([coloured])
    np.testing.assert_allclose(
        mean_power_spectrum([steady_noise(spectrum, 8 * RATE)])[2:-1], spectrum[2:-1], rtol=0.3
    )


def test_identification_finds_the_utterance_and_gives_chance_to_a_tie(spoken):
    right, *rivals = spoken.values()
    assert identified(right, Sound(right.samples + noise(len(right))), rivals) == 1
    assert identified(right, rivals[0], rivals) == 0
    assert identified(right, Sound(np.zeros_like(right.samples)), rivals) == 1 / len(spoken)


def test_rivals_say_something_else_in_the_same_voice():
    own, twin, far, near = (Candidate(Sound(noise(9)), *each) for each in ("a1", "a2", "b2", "b1"))
    assert rivals_of(own, [own, twin, far, near]) == [near.sound]
