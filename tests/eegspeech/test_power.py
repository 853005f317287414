import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from evaluation.statistics.power import Effect, StudySize, power, subjects_needed, trials_needed
from paradigms.simulate import simulate_study


@settings(max_examples=20)
@given(st.sampled_from(["accuracy", "pearson_r"]), st.floats(0.3, 0.9), st.integers(1, 20))
def test_the_numbers_needed_are_the_smallest_that_reach_80_percent(metric, value, n_subjects):
    effect, size = (
        Effect(metric, value if metric == "accuracy" else value / 10),
        StudySize(n_subjects, 40, 2.0, 4),
    )
    for field, needed in (
        ("n_trials", trials_needed(effect, size)),
        ("n_subjects", subjects_needed(effect, size)),
    ):
        assert power(effect, replace(size, **{field: needed})) >= 0.8
        assert needed == 1 or power(effect, replace(size, **{field: needed - 1})) < 0.8


@pytest.mark.parametrize("n_trials", [30, 60, 200])
def test_power_is_that_of_a_binomial_test_on_fewer_trials_of_subjects_who_differ(n_trials):
    """Cross-validation costs about a third of the trials."""
    rng, n_worth = np.random.default_rng(0), round(n_trials / 1.5)
    right = rng.binomial(n_worth, rng.normal(0.45, 0.35 * 0.2, 20_000))
    mid_p = stats.binom.sf(right, n_worth, 0.25) + stats.binom.pmf(right, n_worth, 0.25) / 2
    predicted = power(Effect("accuracy", 0.45), StudySize(1, n_trials, 2.0, 4))
    assert predicted == pytest.approx(np.mean(mid_p < 0.01), abs=0.1)


def test_a_protocol_gets_its_numbers_and_a_plot_that_replaces_none(eegspeech, tmp_path):
    (tmp_path / "power.png").write_text("mine")
    found = json.loads(eegspeech("power", "imagined-speech", "--effect", 0.35, "--json", cwd=tmp_path).stdout)
    assert (found["metric"], found["chance"], found["trials"]) == ("accuracy", 0.25, 60)
    assert found["power"] < 0.5 and found["trials_needed"] > 60 and found["subjects_needed_in_general"] >= 6
    assert (tmp_path / found["plot"]).read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "power.png").read_text() == "mine"
    assert "above 0.25" in eegspeech("power", "imagined-speech", "--effect", 0.2, code=2, cwd=tmp_path).stderr


def test_a_study_is_counted_as_it_was_recorded(eegspeech, tmp_path):
    simulate_study(
        "listen", tmp_path / "study", subjects=2, overrides=["prompts.count=5", "eeg.cap=32", "eeg.sfreq=128"]
    )
    printed = eegspeech("power", "study", "--plot", "out.svg", cwd=tmp_path).stdout
    assert (
        "envelope r" in printed and "2 subjects with 5 trials" in printed and (tmp_path / "out.svg").exists()
    )


def test_plan_says_when_a_protocol_is_too_short(eegspeech):
    assert "too short" in eegspeech("plan", "imagined-speech", "--set", "order.repeats=3").stdout
    assert not json.loads(eegspeech("plan", "imagined-speech", "--json").stdout)["warnings"]
