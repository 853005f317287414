import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from decoding.lagged_regression import lagged_products
from decoding.models.best_envelope.blending import blend
from decoding.models.best_envelope.power import BANDS, band_covariance, band_power, restored, whitening
from decoding.models.best_envelope.response import ResponseModel
from decoding.models.best_envelope.scaling import centred, fit_robust_scaler
from decoding.models.best_envelope.trials import Fitted, ScaledTrial
from decoding.models.best_envelope.wiener import (
    Filters,
    gains,
    spectral_matrices,
    spectrum_of,
)


def shifted(frames, lag):
    """Row t is frame t + lag, or zero."""
    return np.array(
        [frames[t + lag] if 0 <= t + lag < len(frames) else 0 * frames[0] for t in range(len(frames))]
    )


@given(st.integers(-12, 12), st.integers(1, 9), st.integers(1, 30))
def test_lagged_products_equal_their_definition(first, n_lags, n_frames):
    rng, lags = np.random.default_rng(0), range(first, first + n_lags)
    a, b = rng.normal(size=(n_frames, 3)), rng.normal(size=(n_frames, 2))
    np.testing.assert_allclose(
        lagged_products(a, b, lags), [shifted(a, lag).T @ b for lag in lags], atol=1e-9
    )


@given(st.integers(1, 12), st.integers(1, 90))
def test_filters_equal_a_sum_over_lags(reach, n_frames):
    rng = np.random.default_rng(0)
    weights, eeg = rng.normal(size=(2 * reach + 1, 3, 2)), rng.normal(size=(n_frames, 3))
    expected = sum(shifted(eeg, index - reach) @ at_lag for index, at_lag in enumerate(weights))
    np.testing.assert_allclose(Filters(spectrum_of(weights))(eeg), expected, atol=1e-9)


def test_the_filter_solves_the_normal_equations_over_lags():
    rng, reach, n_lags, penalty = np.random.default_rng(0), 30, 5, 0.5
    source = rng.normal(size=(2000, 1))
    eeg = np.hstack([source, shifted(source, -2)]) + rng.normal(size=(2000, 2))
    autocovariance = lagged_products(eeg, eeg, range(n_lags)) / len(eeg)
    covariance = np.pad(rng.normal(size=(5, 2, 1)), ((reach - 2, reach - 2), (0, 0), (0, 0)))

    window = signal.get_window("bohman", 2 * n_lags + 1, fftbins=False)[n_lags:]
    blocks = {lag: window[lag] * autocovariance[lag] for lag in range(n_lags)}
    blocks |= {-lag: block.T for lag, block in blocks.items()}
    lags = range(2 * reach + 1)
    normal = np.block([[blocks.get(row - column, np.zeros((2, 2))) for column in lags] for row in lags])
    expected = linalg.solve(normal + penalty * np.eye(len(normal)), covariance.ravel())

    found = gains(spectral_matrices(autocovariance, reach), spectrum_of(covariance), penalty)
    np.testing.assert_allclose(found, spectrum_of(expected.reshape(covariance.shape)), atol=1e-4)


def test_a_planted_response_is_found_and_implies_the_measured_covariance():
    rng, reach, lags = np.random.default_rng(0), 12, range(-1, 6)
    features = signal.lfilter([1], [1, -0.8], rng.normal(size=(400, 2)), axis=0)
    features = np.pad(features + 0.5 * shifted(features[:, ::-1], 3), ((20, 20), (0, 0)))
    planted = rng.normal(size=(len(lags), 2, 3))
    eeg = sum(shifted(features, -lag) @ at_lag for lag, at_lag in zip(lags, planted, strict=True))

    model = ResponseModel((0.0, 0.25), 16, reach)
    sums = model.sums(eeg, features, 1)
    response = model.responses(sums, 1e9 * np.eye(2 * len(lags)))
    np.testing.assert_allclose(response, planted.reshape(-1, 3), atol=1e-6)
    measured = [features[:, 0] @ shifted(eeg, lag) / len(eeg) for lag in range(-reach, reach + 1)]
    untapered = slice(4, -4)
    np.testing.assert_allclose(
        (model.to_covariance([sums]) @ response)[untapered], measured[untapered], atol=1e-6
    )


def test_steadying_undoes_channel_gains_and_turns_an_artefact_down():
    rng = np.random.default_rng(0)
    eeg, channel_gains = rng.normal(size=(3000, 4)) @ rng.normal(size=(4, 4)), [1, 10, 100, 0.1]
    scaler = fit_robust_scaler([eeg], len(eeg), 64)
    clean = scaler.attenuated(eeg, 64)
    regained = fit_robust_scaler([eeg * channel_gains], len(eeg), 64).attenuated(eeg * channel_gains, 64)
    np.testing.assert_allclose(regained, clean, atol=1e-3)

    eeg[1000:1030] += 100 * rng.normal(size=(30, 4))
    assert (
        np.abs(scaler.attenuated(eeg, 64)).max()
        < 2 * np.abs(clean).max()
        < np.abs(scaler.scaled(eeg)).max() / 10
    )


@pytest.mark.parametrize(("name", "hz"), [("alpha", 10.5), ("beta", 16.5), ("power", 21)])
def test_band_power_follows_its_band_alone_and_in_time(name, hz):
    for rate in (64, 100):
        time = np.arange(10 * rate) / rate
        swell = np.exp(0.3 * np.sin(2 * np.pi * time))
        own, theta = (np.sin(2 * np.pi * each * time) for each in (hz, 3))
        power = band_power(np.column_stack([swell * own + theta, own + swell * theta]), rate, BANDS[name])
        assert np.corrcoef(restored(power[:, 0], rate, len(time)), np.log(swell))[0, 1] > 0.93
        assert abs(np.polyfit(np.log(swell), restored(power[:, 1], rate, len(time)), 1)[0]) < 0.05


@pytest.mark.parametrize("name", BANDS)
def test_band_power_of_steady_noise_does_not_mark_the_ends_of_a_trial(name):
    drifting = np.random.default_rng(0).normal(size=(128, 2000)) + np.linspace(-10, 10, 128)[:, None]
    assert np.abs(band_power(drifting, 64, BANDS[name]).mean(axis=1)).max() < 0.05


def test_whitening_uncovers_a_weak_rhythm_under_one_that_all_channels_share():
    rng, band = np.random.default_rng(0), BANDS["beta"]
    swell = np.exp(0.7 * np.sin(2 * np.pi * np.arange(6400) / 64))
    eeg = rng.normal(size=(6400, 16)) + 10 * rng.normal(size=(6400, 1))
    eeg[:, 0] += 2 * swell * rng.normal(size=6400)

    def r(signal):
        return np.corrcoef(restored(band_power(signal, 64, band)[:, 0], 64, 6400), np.log(swell))[0, 1]

    assert r(eeg @ whitening(band_covariance([eeg], 64, band))) > r(eeg) + 0.3


def test_a_subjects_blend_leans_to_the_source_that_works_for_them():
    rng = np.random.default_rng(0)
    envelopes, is_first = rng.normal(size=(40, 200)), np.arange(40)[:, None] < 20
    trials = [
        ScaledTrial("12"[n >= 20], np.zeros((200, 1)), centred(e[:, None])) for n, e in enumerate(envelopes)
    ]
    fitted = {
        name: Fitted({}, {}, list(works * envelopes + rng.normal(size=(40, 200))))
        for name, works in (("waveform", is_first), ("ridge", ~is_first))
    }
    shared, own = (blend(fitted, trials, share) for share in (0, 0.5))
    by_subject, everyone = (own["sources"]["waveform"][key] for key in ("subject_weights", "weight"))
    assert by_subject["2"] < everyone < by_subject["1"] and own["inner_r"] > shared["inner_r"] + 0.05


def test_the_blend_is_the_best_linear_one_and_leaves_out_doubtful_power():
    rng = np.random.default_rng(0)
    envelopes = rng.normal(size=(40, 200))
    trials = [ScaledTrial("01", np.zeros((200, 1)), centred(envelope[:, None])) for envelope in envelopes]

    def weights(**strengths):
        outputs = {name: each * envelopes + rng.normal(size=(40, 200)) for name, each in strengths.items()}
        facts = blend({name: Fitted({}, {}, list(each)) for name, each in outputs.items()}, trials)
        return [source["weight"] for source in facts["sources"].values()]

    strengths = np.array([0.4, 0.1, 0.2])
    best_linear = strengths / (1 + strengths @ strengths)
    np.testing.assert_allclose(weights(waveform=0.4, power=0.1, ridge=0.2), best_linear, atol=0.03)
    assert weights(power=0.01, ridge=0.2)[0] == 0
