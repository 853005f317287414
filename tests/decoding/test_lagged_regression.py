import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from mtrf.model import TRF
from sklearn.linear_model import Ridge

from decoding.lagged_regression import apply_weights, best_penalty, held_out_correlations, moments
from decoding.ridge_regression import solve_ridge


def lagged_matrix(eeg, lags):
    rows = [
        [eeg[t + lag] if 0 <= t + lag < len(eeg) else 0 * eeg[0] for lag in lags] for t in range(len(eeg))
    ]
    return np.reshape(rows, (len(eeg), -1))


@given(st.integers(-6, 4), st.integers(1, 7), st.lists(st.integers(3, 30), min_size=1, max_size=4))
def test_weights_and_outputs_equal_scikit_learn_on_the_lagged_matrix(first_lag, n_lags, lengths):
    rng, lags = np.random.default_rng(0), range(first_lag, first_lag + n_lags)
    pairs = [(rng.normal(1, 1, (n, 3)), rng.normal(2, 1, (n, 2))) for n in lengths]
    x, y = (
        np.vstack([lagged_matrix(eeg, lags) for eeg, _ in pairs]),
        np.vstack([target for _, target in pairs]),
    )
    xx, xy, _ = moments(pairs, lags).covariances()
    weights = solve_ridge(xx, xy, 0.1)
    np.testing.assert_allclose(weights, Ridge(0.1 * len(x)).fit(x, y).coef_.T, atol=1e-9)
    output = apply_weights(pairs[0][0], weights.reshape(n_lags, 3, 2), lags)
    np.testing.assert_allclose(output, x[: lengths[0]] @ weights, atol=1e-9)


def test_the_penalty_search_equals_fitting_and_correlating():
    rng, lags, penalties = np.random.default_rng(0), range(3), [0.01, 1.0]
    eegs = rng.normal(size=(2, 200, 4))
    train, test = ((eeg, eeg[:, :1] + rng.normal(size=(200, 1))) for eeg in eegs)
    expected = [
        np.corrcoef(model.predict(lagged_matrix(test[0], lags)).ravel(), test[1].ravel())[0, 1]
        for model in (Ridge(p * 200).fit(lagged_matrix(train[0], lags), train[1]) for p in penalties)
    ]
    found = held_out_correlations(moments([train, test], lags), moments([test], lags), penalties)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_penalty_weights_and_outputs_equal_mtrfpy():
    rng, lags, rate, n, penalties = np.random.default_rng(0), range(-2, 5), 8, 200, [0.001, 0.1, 3.0, 100.0]
    eegs = list(rng.normal(size=(4, n, 6)) @ rng.normal(size=(6, 6)))
    envelopes = [np.roll(eeg[:, :1], -2) + rng.normal(3, 6, size=(n, 1)) for eeg in eegs]
    peer, theirs = TRF(direction=-1), [penalty * n / rate for penalty in penalties]
    scores = peer.train(envelopes, eegs, rate, lags[0] / rate, lags[-1] / rate, theirs, k=4, verbose=False)

    pairs = list(zip(eegs, envelopes, strict=True))
    penalty = best_penalty([moments([pair], lags) for pair in pairs], penalties)
    assert penalty == penalties[scores.argmax()] != penalties[0]
    weights = solve_ridge(*moments(pairs, lags).covariances()[:2], penalty).reshape(len(lags), 6, 1)
    np.testing.assert_allclose(weights, peer.weights[:, ::-1].swapaxes(0, 1) / rate, atol=1e-9)
    output = apply_weights(eegs[0], weights, lags) + peer.bias / rate
    np.testing.assert_allclose(output, peer.predict(response=eegs[:1])[0], atol=1e-9)
