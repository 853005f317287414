"""Forward models, CCA and activation patterns beside mTRFpy, MNE and scikit-learn."""

from dataclasses import replace
from itertools import product

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mtrf.model import TRF
from scipy import signal, sparse
from sklearn.cross_decomposition import CCA
from sklearn.linear_model import Ridge

from decoding.data.example import Example, Scale
from decoding.data.splits import Part
from decoding.data.trials import Phase, Trial
from decoding.decoder import Shape
from decoding.lagged_regression import apply_weights, moments
from decoding.models.match_mismatch.cca import LaggedCca
from decoding.models.match_mismatch.features import speech_features
from decoding.models.trf import Trf, TrfOptions
from decoding.models.trf.banded import BandedRidge
from decoding.ridge_regression import solve_ridge
from decoding.speech.targets import TargetSettings
from evaluation.analyses.responses.clusters import clusters_of
from evaluation.analyses.responses.estimates import responses_of
from evaluation.analyses.responses.patterns import activation_pattern
from evaluation.data.models import FittedModel

RATE, N_FRAMES, LAGS_S = 32, 320, (-0.125, 0.25)
SHAPE = Shape(RATE, tuple("abc"), 3, 2, TargetSettings(kind="features", features=("envelope", "onsets")))


def trials(seed, strength=1.0, n_trials=4):
    """Only the first feature has a response, after three frames."""
    rng, made = np.random.default_rng(seed), []
    for n in range(n_trials):
        speech = signal.lfilter([1], [1, -0.6], rng.normal(size=(N_FRAMES, 2)), axis=0)
        eeg = rng.normal(size=(N_FRAMES, 3)) + strength * np.roll(speech[:, :1], 3) * [1, -0.5, 0]
        speech, eeg = ((each - each.mean(axis=0)).astype(np.float32) for each in (speech, eeg))
        trial = Trial(f"t{n}", "r", "01", "01", None, None, f"t{n}", (Phase("listen", 0, N_FRAMES / RATE),))
        made.append(Example(trial, Part(trial.id, trial.id), eeg, Scale(np.zeros(1), np.ones(1)), speech))
    return made


def fitted(examples, **options):
    trf = Trf(TrfOptions(lags_s=LAGS_S, **options), SHAPE)
    trf.fit(examples, [], None)
    return trf


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from([0.01, 1.0]))
def test_weights_and_predictions_agree_with_mne_and_mtrfpy(seed, penalty):
    # With an intercept, MNE pads with other values than zero. Speech that is centred at every lag needs none.
    examples = [
        replace(e, target=np.pad(e.speech[8:-8] - e.speech[8:-8].mean(axis=0), ((8, 8), (0, 0))))
        for e in trials(seed)
    ]
    trf, eeg = fitted(examples, penalties=[penalty]), [e.eeg.astype(float) for e in examples]
    speech = [trf.speech_scale.apply(e.speech).astype(float) for e in examples]
    ours = trf.weights()["weights"][::-1].swapaxes(0, 1)

    ridge = Ridge(penalty * len(eeg) * N_FRAMES, fit_intercept=False)
    by_mne = mne.decoding.ReceptiveField(*LAGS_S, RATE, estimator=ridge)
    by_mne.fit(np.stack(speech, axis=1), np.stack(eeg, axis=1))
    np.testing.assert_allclose(ours, by_mne.coef_.transpose(1, 2, 0), atol=1e-5)

    by_mtrf = TRF()
    by_mtrf.train(speech, eeg, RATE, *LAGS_S, penalty * N_FRAMES / RATE, verbose=False)
    np.testing.assert_allclose(ours, by_mtrf.weights / RATE, atol=1e-5)
    difference = trf.encode_speech(examples[0].speech) - by_mtrf.predict(speech[:1])[0]
    assert np.ptp(difference, axis=0).max() < 1e-4


def test_the_search_finds_the_penalties_of_mtrfpys_whole_grid():
    examples, penalties, lags = trials(0, strength=0.3), (0.01, 1.0, 100.0), range(-8, 5)
    speech, eeg = ([getattr(e, side).astype(float) for e in examples] for side in ("speech", "eeg"))
    theirs = TRF(method="banded")
    scaled = [each * N_FRAMES / RATE for each in penalties]
    scores = theirs.train(speech, eeg, RATE, *LAGS_S, scaled, bands=[1, 1], k=4, verbose=False)
    ridge = BandedRidge(
        [moments([pair], lags) for pair in zip(speech, eeg, strict=True)], np.tile([0, 1], 13)
    )
    best = ridge.search(penalties)
    assert best == list(product(penalties, repeat=2))[np.argmax(scores)] and best[0] < best[1]
    weights = ridge.weights(best).reshape(13, 2, 3)[::-1].swapaxes(0, 1)
    np.testing.assert_allclose(weights, theirs.weights / RATE, atol=1e-8)


def test_only_the_feature_with_a_response_is_missed_when_left_out():
    trf, (test,) = fitted(trials(0)), trials(1, n_trials=1)

    def r(without):
        return np.corrcoef(trf.encode_speech(test.speech, without=without)[:, 0], test.eeg[:, 0])[0, 1]

    assert r(None) > 0.7 and abs(r("onsets") - r(None)) < 0.01 and abs(r("envelope")) < 0.2


def test_the_parts_of_the_speech_average_to_the_fit_on_all_of_it():
    trf = fitted(examples := trials(0, n_trials=5))
    responses = responses_of([FittedModel(trf, examples[1:], [], examples[:1])])
    np.testing.assert_allclose(responses.by_part.mean(axis=0), trf.weights()["weights"][::-1], atol=1e-5)
    assert trf.response_lags[np.abs(responses.by_subject["01"][:, 0, 0]).argmax()] == 3


def test_clusters_over_parts_of_the_speech_find_a_response_and_seldom_one_that_is_not_there():
    def smallest_p(seed, strength):
        trf = fitted(examples := trials(seed, strength), penalties=[0.1])
        by_part = responses_of([FittedModel(trf, examples, [], [])]).by_part[:, :, 0]
        return min((c.p_value for c in clusters_of(by_part, sparse.eye_array(3).tocoo(), 0)), default=1)

    assert smallest_p(0, 0.5) < 0.01
    assert sum(smallest_p(seed, 0) < 0.05 for seed in range(12)) <= 2


def test_canonical_correlations_agree_with_scikit_learn():
    (example,), cca = trials(0, n_trials=1), LaggedCca(range(3), 2, 2)
    components = cca.fit(cca.sums([(example.eeg, example.speech)]), 1e-9, 2)
    delayed = np.pad(example.speech, ((2, 0), (0, 0)))[:N_FRAMES]
    x, y = (
        np.hstack([np.pad(side, ((0, k), (0, 0)))[k:] for k in range(3)]) for side in (example.eeg, delayed)
    )
    theirs = CCA(2, max_iter=5000, tol=1e-10).fit_transform(x.astype(float), y.astype(float))
    ours = cca.of_eeg(components, example.eeg), cca.of_speech(components, example.speech)
    for a, b in (theirs, ours):
        np.testing.assert_allclose(components.correlations, np.diag(np.corrcoef(a.T, b.T), 2), atol=1e-3)
    np.testing.assert_allclose(np.hstack(ours).std(axis=0), 1, atol=1e-3)


def test_the_pattern_is_mnes_and_leaves_out_a_channel_that_only_cancels_noise():
    rng, lags = np.random.default_rng(0), range(4)
    envelope, noise = rng.normal(size=(2, 4000, 1))
    eeg = np.hstack([np.roll(envelope, 2) + noise, noise])
    eeg -= eeg.mean(axis=0)
    weights = solve_ridge(*moments([(eeg, envelope)], lags).covariances()[:2], 0.01).reshape(4, 2, 1)
    pattern = activation_pattern([(eeg, apply_weights(eeg, weights, lags))], lags)
    assert weights[2, 1] < -0.9 and abs(pattern[2, 1]) < 0.1 and pattern[2, 0] == pytest.approx(1, abs=0.1)
    theirs = mne.decoding.ReceptiveField(-3, 0, 1, estimator=Ridge(40.0), patterns=True).fit(eeg, envelope)
    expected = theirs.patterns_[0].T[::-1]
    np.testing.assert_allclose(pattern / pattern.max(), expected / expected.max(), atol=1e-3)


@pytest.mark.parametrize("rate", [32, 64, 128])
def test_a_steady_sound_adapts_as_the_closed_form_says_at_any_rate(rate):
    times_s = np.arange(4 * rate) / rate
    features = speech_features(2.0 * (times_s >= 2)[:, None], 0, 1, rate)
    adapted = features[:, 2] - features[0, 2]
    for after_s in (0.25, 0.5, 1):
        recent = 2 * (1 - np.exp(-(after_s + 1 / rate) / 0.2))
        assert adapted[round((2 + after_s) * rate)] == pytest.approx(2 / (0.3 + recent), abs=1e-3)
    assert (features[:, 3:].argmax(axis=0) == 2 * rate).all()
