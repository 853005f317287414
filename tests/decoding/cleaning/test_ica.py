import numpy as np
import pytest
import pyxdf
from safetensors.numpy import load, save

from acquisition.simulation.caps import CAPS
from decoding.cleaning import (
    CleaningSettings,
    apply_cleaning,
    cleaning_figure,
    cleaning_summary,
    fit_cleaning,
)
from studyio.errors import UserError
from studyio.pages import figure_uri

SECONDS = 80
EVERYTHING = CleaningSettings(ica=True)


@pytest.fixture(scope="module")
def sources(simulate):
    """The EEG, and apart from it the blinks, the muscle noise and the response to speech."""
    eeg = simulate(SECONDS, signal=3)
    parts = {name: eeg - simulate(SECONDS, signal=3, without=[name]) for name in ("blinks", "muscle")}
    all_else = ["brain", "amplifier", "alpha", "blinks", "drift", "mains", "muscle"]
    return parts | {"eeg": eeg, "response": simulate(SECONDS, signal=3, without=all_else)}


@pytest.fixture(scope="module")
def state(as_raw, sources):
    return load(save(fit_cleaning(as_raw(sources["eeg"]), EVERYTHING, [(0, 30), (35, 70)])))


@pytest.fixture
def share_left(as_raw):
    """Cleaning is linear, so a source alone shows what is left of it in the mixture."""

    def measure(source, state, names=None):
        left = apply_cleaning(as_raw(source, names=names), CleaningSettings(), state).signal
        return (left**2).sum() / (source**2).sum()

    return measure


def heartbeat(n_samples):
    beats = np.cumsum(np.random.default_rng(0).normal(0.85, 0.04, SECONDS * 2))
    since = np.arange(n_samples)[:, None] / 250 - beats
    return (np.exp(-((since / 0.015) ** 2)) + 0.2 * np.exp(-(((since - 0.25) / 0.05) ** 2))).sum(axis=1)


def test_blinks_and_muscle_go_and_the_response_stays(as_raw, sources, state, share_left):
    assert share_left(sources["blinks"], state) < 0.02
    assert share_left(sources["muscle"], state) < 0.2
    response = apply_cleaning(as_raw(sources["response"]), EVERYTHING, state).signal
    assert np.corrcoef(response.ravel(), sources["response"].ravel())[0, 1] > 0.95
    assert 0.8 < share_left(sources["response"], state) < 1.2
    assert set(cleaning_summary(state)["removed"]) == {"eye", "muscle"}


def test_a_nan_does_not_spread_through_the_components(as_raw, sources, state):
    eeg = sources["eeg"].copy()
    whole = apply_cleaning(as_raw(eeg), EVERYTHING, state).signal
    eeg[4, 1000] = np.nan
    holed = apply_cleaning(as_raw(eeg), EVERYTHING, state)
    assert holed.missing == ((4.0, 4.004),)
    np.testing.assert_allclose(holed.signal[:, 1100:], whole[:, 1100:], atol=1e-8)


def test_only_the_training_spans_inform_the_fit(as_raw, sources, state):
    eeg = sources["eeg"].copy()
    eeg[:, 30 * 250 : 35 * 250] = np.nan
    eeg[3, 70 * 250 :] = 1.0
    again = fit_cleaning(as_raw(eeg), EVERYTHING, [(0, 30), (35, 70)])
    np.testing.assert_equal(again, state)


def test_heart_and_saccades_are_found_without_extra_channels(as_raw, sources, share_left):
    rng = np.random.default_rng(1)
    heart = rng.normal(0, 15e-6, (31, 1)) * heartbeat(SECONDS * 250)
    sides = {"F7": 1, "F8": -1, "FT9": 0.7, "FT10": -0.7, "Fp1": 0.5, "Fp2": -0.5, "F3": 0.3, "F4": -0.3}
    gaze = np.outer(
        [sides.get(name, 0) for name in CAPS["32"]], rng.normal(0, 6e-5, SECONDS // 2).repeat(500)
    )
    raw = as_raw(sources["eeg"] + heart + gaze)
    state = fit_cleaning(raw, CleaningSettings(ica="eye,heart"), [(0, SECONDS)])
    assert sorted(cleaning_summary(state)["removed"]) == ["eye", "eye", "heart"]
    assert max(share_left(heart, state), share_left(gaze, state)) < 0.1
    assert share_left(sources["muscle"], state) > 0.8


def test_an_eog_channel_names_the_eyes_where_channels_have_no_names(as_raw, sources, share_left):
    names = [f"E{number}" for number in range(31)]
    signal = np.vstack(
        [sources["eeg"] - sources["eeg"].mean(axis=0), sources["eeg"][0] + sources["blinks"][0]]
    )
    raw = as_raw(signal, names=[*names, "VEOG"], kinds=["eeg"] * 31 + ["eog"])
    state = fit_cleaning(raw, CleaningSettings(ica="eye"), [(0, 40)])
    assert share_left(sources["blinks"] - sources["blinks"].mean(axis=0), state, names) < 0.05
    assert cleaning_summary(state)["channels"] == names
    assert figure_uri(cleaning_figure(state)).startswith("data:image/png")


def test_real_blinks_go_on_a_cap_that_ends_before_the_forehead(real_data, as_raw, clean):
    (stream,), _ = pyxdf.load_xdf(real_data / "xdf" / "switch_example.xdf", select_streams=[{"type": "EEG"}])
    names = [channel["label"][0] for channel in stream["info"]["desc"][0]["channels"][0]["channel"]]
    raw = as_raw(1e-6 * stream["time_series"].T, 256, names)
    before, after = (
        clean(raw, low_hz=1, high_hz=30, ica=ica, channels="Fz").signal for ica in ("none", "eye")
    )
    blinks = before > 60e-6
    assert blinks.sum() > 100
    assert np.sum(after[blinks] ** 2) < 0.2 * np.sum(before[blinks] ** 2)


def test_eeg_without_artefacts_is_left_alone(as_raw, simulate):
    state = fit_cleaning(as_raw(simulate(40, signal=10, without=["blinks", "muscle"])), EVERYTHING, [(0, 40)])
    np.testing.assert_equal(state["spatial"], np.eye(31))
    assert cleaning_figure(state) is None


def test_the_figure_names_what_was_removed(state):
    figure = cleaning_figure(state, title="sub-01 $x", simulated=True)
    assert figure_uri(figure).startswith("data:image/png")
    assert figure.get_suptitle().endswith("(simulated)")
    titles = [axes.get_title("left").split(":")[0] for axes in figure.axes if axes.get_title("left")]
    assert titles == cleaning_summary(state)["removed"]


@pytest.mark.parametrize(("n_channels", "spans"), [(31, []), (31, [(0, 5)]), (2, [(0, 60)])])
def test_too_little_data_is_a_clear_error(as_raw, sources, n_channels, spans):
    with pytest.raises(UserError, match=r"--set cleaning\.ica=none"):
        fit_cleaning(as_raw(sources["eeg"][:n_channels]), EVERYTHING, spans)
