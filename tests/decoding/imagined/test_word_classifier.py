import numpy as np
import pytest
from scipy import linalg, signal
from scipy.spatial.distance import cosine
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge

from decoding.data.example import Example, Scale
from decoding.data.splits import Part
from decoding.data.trials import Phase, Trial
from decoding.decoder import Shape
from decoding.models.word_classifier import (
    WordClassifier,
    WordClassifierOptions,
    _Candidates,
    left_out_errors,
    log_power,
    tangent_vector,
    whitener,
    zero_phase,
)


def example(number, word, eeg):
    trial = Trial(str(number), "r", "01", "01", number // 3, word, str(number), (Phase("listen", number, 1),))
    return Example(trial, Part(trial.id, str(trial.block)), eeg, Scale(np.zeros(1), np.ones(1)), None)


def fitted(examples, rate=64.0, narrow_band_hz=48):
    model = WordClassifier(
        WordClassifierOptions(narrow_band_hz=narrow_band_hz), Shape(rate, tuple("12345"), 5, 0, None)
    )
    model.fit(examples, [], None)
    return model


def test_a_tangent_vector_is_as_long_as_the_riemannian_distance():
    mean, other = (np.cov(np.random.default_rng(seed).standard_normal((4, 50))) for seed in (0, 1))
    white = whitener(mean) @ other @ whitener(mean)
    distance = np.linalg.norm(np.log(linalg.eigvalsh(other, mean)))
    assert np.linalg.norm(tangent_vector(white, 0.0)) == pytest.approx(distance, rel=1e-3)


def test_the_filter_is_scipys():
    eeg, sections = (
        np.random.default_rng(0).normal(3, 1, (90, 4)),
        signal.butter(3, (8, 13), "band", fs=125, output="sos"),
    )
    np.testing.assert_allclose(
        zero_phase(eeg, (8, 13), 125), signal.sosfiltfilt(sections, eeg, axis=0, padlen=0), atol=1e-12
    )


def test_left_out_errors_are_those_of_fitting_without_each_block():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(4), 3)
    features, targets = rng.standard_normal((12, 20)), rng.standard_normal(12)
    errors = left_out_errors(np.linalg.inv(features @ features.T + 0.5 * np.eye(12)), groups) @ targets
    for group in range(4):
        own = groups == group
        predicted = KernelRidge(alpha=0.5).fit(features[~own], targets[~own]).predict(features[own])
        np.testing.assert_allclose(errors[own], targets[own] - predicted)


@pytest.mark.parametrize("kind", ["power", "waveform"])
def test_it_reads_power_and_locked_waveforms_despite_a_flat_channel_and_a_low_rate(kind):
    rng, examples = np.random.default_rng(0), []
    for number in range(45):
        eeg, word = rng.standard_normal((128, 5)) * [1, 1, 1, 1, 0], number % 3
        if kind == "power":
            eeg[:, word] *= 2
        else:
            eeg[:, 0] += np.sin(2 * np.pi * (3 * np.arange(128) / 64 + word / 3))
        examples.append(example(number, "abc"[word], eeg))
    model = fitted(examples[:30])
    assert [model.predict(each.eeg) for each in examples[30:]] == list("abc" * 5)


def test_length_gives_no_word_away():
    rng = np.random.default_rng(0)
    model = fitted([example(n, "ab"[n % 2], rng.standard_normal((64 + 400 * (n % 2), 5))) for n in range(30)])
    for eeg in rng.standard_normal((20, 464, 5)):
        assert model.predict(eeg) == model.predict(eeg[:64])


def test_relabelling_gives_the_answers_of_a_new_fit():
    rng = np.random.default_rng(0)
    signals, labels = rng.standard_normal((40, 64, 5)), rng.integers(3, size=(3, 24))
    test = [example(n, "a", signals[n]) for n in range(24, 40)]
    sets = [[example(n, "abc"[label], signals[n]) for n, label in enumerate(row)] for row in labels]
    answers = fitted(sets[0]).predict_relabelled(sets[0], test, labels)
    for row, examples in zip(answers, sets, strict=True):
        model = fitted(examples)
        assert ["abc"[label] for label in row] == [model.predict(each.eeg) for each in test]


def test_narrow_band_power_is_welchs():
    eeg = np.random.default_rng(0).standard_normal((384, 3))
    freqs, density = signal.welch(eeg, 128, nperseg=128, noverlap=96, axis=0)
    own_freqs, power = log_power(eeg, 128)
    np.testing.assert_array_equal(own_freqs, freqs)
    # Welch's density differs by one factor, for the window's energy and the one-sided spectrum.
    np.testing.assert_allclose(np.exp(power[1:-1]) / density[1:-1], 128 * 0.375 / 2, rtol=1e-6)


def test_two_rhythms_within_one_band_are_told_apart_by_narrow_band_power_alone():
    rng, times, examples = np.random.default_rng(0), np.arange(375) / 125, []
    for number in range(120):
        eeg, word = rng.standard_normal((375, 5)), rng.integers(2)
        eeg[:, :2] += 0.5 * np.sin(2 * np.pi * ((19, 23)[word] * times + rng.random()))[:, None]
        examples.append(example(number, "ab"[word], eeg))
    narrow, broad = (fitted(examples[:60], 125.0, narrow_band_hz) for narrow_band_hz in (48, 0))
    right = [np.mean([m.predict(e.eeg) == e.trial.words for e in examples[60:]]) for m in (narrow, broad)]
    assert right[0] > 0.9 and right[1] < 0.7 and narrow.facts["view"] == "narrow-band power 16 to 24 Hz"


def test_a_narrow_view_with_less_error_must_also_correlate_clearly_better():
    rng, labels = np.random.default_rng(0), np.arange(60) % 3
    examples = [example(number, "abc"[label], np.zeros((64, 5))) for number, label in enumerate(labels)]
    targets, groups = np.eye(3)[labels], np.array([each.part.group for each in examples])
    view = targets + 0.3 * rng.standard_normal((60, 3))
    # A small view's outputs are shrunk, and say as much.
    for broad, is_narrow in ((0.1 * view, False), (rng.standard_normal((60, 3)), True)):
        candidates = _Candidates([broad, view], 1, examples, [3.0])
        assert (candidates.fit(labels, 3)[0] == 1) == is_narrow

    outputs, centred, features = np.zeros((60, 3)), np.zeros((60, 3)), np.c_[view, np.ones(60)]
    targets -= targets.mean(axis=0)
    for out in (groups == group for group in set(groups)):
        ridge, mean = (
            Ridge(3.0, fit_intercept=False).fit(features[~out], targets[~out]),
            targets[~out].mean(0),
        )
        outputs[out], centred[out] = ridge.predict(features[out]) - mean, targets[out] - mean
    assert candidates._correlation(1, targets) == pytest.approx(
        1 - cosine(outputs.ravel(), centred.ravel()), abs=1e-4
    )
