from itertools import pairwise

import librosa
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from decoding.models.ets import coding
from decoding.models.ets.framing import Framing
from decoding.models.ets.network import XNetwork, count_weights
from decoding.models.ets.options import EtsOptions
from decoding.models.ets.subtraction import subtract_from_samples, subtract_noise
from decoding.models.ets.synthesis import STAGES, Synthesizer
from decoding.models.ets.warping import accumulated_costs, best_columns, squared_distances


def test_two_seconds_make_the_papers_21_hamming_frames():
    signal = torch.randn(2000, 3)
    frames = Framing(400, 80).cut(signal)
    assert frames.shape == (21, 3, 400)
    np.testing.assert_allclose(frames[7, 1], signal[560:960, 1].numpy() * np.hamming(400), atol=1e-5)


@settings(max_examples=25)
@given(st.integers(1, 300), st.integers(1, 12))
def test_overlap_add_undoes_framing_at_any_length(n_samples, hop):
    framing, signal = Framing(50, hop), torch.randn(n_samples, 2)
    restored = framing.overlap_add(framing.cut(signal), n_samples)
    assert restored.shape == signal.shape
    np.testing.assert_allclose(restored[13:-13], signal[13:-13], atol=1e-4)


def test_cosine_frames_keep_slow_signals_and_drop_fast_ones():
    framing, times = Framing(50, 10, 12), torch.arange(250)[:, None] / 125
    slow, fast = (torch.sin(2 * torch.pi * hz * times) for hz in (4, 40))
    restored = framing.overlap_add(framing.cut(slow + fast), 250)
    np.testing.assert_allclose(restored[25:-25], slow[25:-25], atol=0.05)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(2, 30))
def test_warping_finds_the_cheapest_of_all_allowed_paths(seed, n_rows):
    costs = np.random.default_rng(seed).random((n_rows, 40))
    # A path may stay in a column only after a step of one.
    paths = [(costs[0, column], column, False) for column in range(40)]
    for row in range(1, n_rows):
        cheapest = {}
        for total, column, stayed in paths:
            for step in (1, 2) if stayed is not False or row == 1 else (0, 1, 2):
                if column + step < 40:
                    key, paid = (column + step, {0: True, 1: False, 2: None}[step]), 0.3 * (step != 1)
                    cheapest[key] = min(cheapest.get(key, np.inf), total + costs[row, column + step] + paid)
        paths = [(total, *key) for key, total in cheapest.items()]
    assert accumulated_costs(costs, 0.3)[-1].min() == pytest.approx(min(paths)[0])
    columns = best_columns(costs, 0.3)
    along = costs[np.arange(n_rows), columns].sum() + 0.3 * (np.diff(columns) != 1).sum()
    assert along == pytest.approx(min(paths)[0])


def test_warping_finds_a_known_warp_as_librosa_does():
    times = np.arange(200)
    signal = np.cumsum(np.random.default_rng(0).standard_normal((200, 6)), axis=0)
    truth = np.interp(times[:120], [0, 60, 119], [30, 120, 160]).round().astype(int)
    costs = squared_distances(signal[truth], signal)
    path = librosa.sequence.dtw(C=costs, subseq=True)[1]
    assert np.abs(best_columns(costs, 0.0) - truth).max() <= 1
    assert np.abs(best_columns(costs, 0.0)[path[:, 0]] - path[:, 1]).max() <= 1


def test_the_paper_size_has_the_papers_layers():
    with torch.device("meta"):
        xi = XNetwork((18000, 18000), 0, EtsOptions(), progressive=False)
        xii = XNetwork((18000, 6400), 0, EtsOptions(), progressive=True)
    assert [side[0].out_features for side in xii.low_encoders] == [13500, 4800]
    sides, fusion = 4 * (18000 * 13500 + 13500 * 10125), 2 * 20250 * 15188
    assert count_weights(xi) == pytest.approx(sides + fusion, rel=1e-3)
    assert sum(type(layer).__name__ == "_Fusion" for layer in xii.modules()) == 2
    assert {type(layer) for layer in xii.modules() if not list(layer.children())} == {
        torch.nn.Linear,
        torch.nn.Tanh,
    }


def test_the_four_stages_show_what_the_paper_says():
    shown = [(stage.eeg, stage.speech) for stage in STAGES]
    assert shown == [(True, True), (True, False), (False, True), (True, False)]


@pytest.mark.parametrize("feedback", [True, False])
def test_each_frame_hears_the_overlap_of_the_last_output(feedback):
    options, framing, calls = EtsOptions(feedback=feedback), Framing(10, 2), []
    network = XNetwork((30, 20), 8, options, progressive=True)
    network.register_forward_hook(lambda _, inputs, outputs: calls.append((inputs[1], outputs[1])))
    Synthesizer(network, framing, framing, 0, options, 2).speak([torch.randn(20, 3)])
    assert len(calls) == 6 and not calls[0][0].any()
    for (_, spoken), (heard, _) in pairwise(calls):
        assert spoken.any() and not heard[..., 8:].any()
        assert torch.equal(heard[..., :8], spoken[..., 2:] * feedback)


def test_spectral_subtraction_takes_away_the_noise_and_keeps_the_word():
    rng, times = np.random.default_rng(0), np.arange(32000) / 16000
    word = np.sin(2 * np.pi * 440 * times) * (abs(times - 1) < 0.3)
    noisy = word + 0.2 * rng.standard_normal(len(times))
    cleaned = subtract_from_samples(noisy, 3200, 1.0, 512)
    assert np.mean((cleaned - word) ** 2) < 0.25 * np.mean((noisy - word) ** 2)
    magnitudes = np.array([[1.0], [1.0], [5.0], [1.0]])
    np.testing.assert_allclose(subtract_noise(magnitudes, 1, 1.0)[:, 0], [0.05, 0.05, 4, 0.05])


def test_a_spectrogram_is_coded_within_tanh_with_silence_at_zero_at_any_level():
    mel = np.full((200, 12), -11.0)
    mel[80:120] = np.random.default_rng(0).uniform(-4, -1, (40, 12))
    code, quiet = (coding.spectrogram_code([mel + gain], 12, 45, 0.4) for gain in (0, -3))
    coded = code.encode(mel)
    assert not coded[:80].any() and 0.8 < coded.abs().max() <= 1
    np.testing.assert_allclose(quiet.decode(quiet.encode(mel - 3)) + 3, code.decode(coded), atol=0.1)
    np.testing.assert_allclose(code.decode(coded)[80:120], mel[80:120], atol=0.1)


def test_the_first_spatial_filter_finds_the_source_under_a_larger_slow_wave():
    rng, pattern = np.random.default_rng(0), np.array([1.0, 0.5, 0, -1])
    levels = [rng.random((25, 1)).repeat(10, axis=0) for _ in range(10)]

    def background():
        return np.cumsum(rng.standard_normal((250, 1)), axis=0) * [1, 1, 1, 0] + rng.normal(0, 0.1, (250, 4))

    overt = [np.roll(level, 9) * pattern + background() for level in levels]
    code = coding.spatial_code(overt, [background() for _ in levels], levels, 125, 4)
    assert abs(np.corrcoef(code.encode(overt[0])[:, 0], np.roll(levels[0], 9)[:, 0])[0, 1]) > 0.9
    np.testing.assert_allclose(code.filters @ code.patterns, np.eye(4), atol=1e-6)


def test_passes_are_laid_back_in_step_with_the_eeg():
    framing, eeg = Framing(50, 10), torch.randn(250, 2)
    echo = Synthesizer(lambda eeg, _: (eeg, eeg), framing, framing, 0, EtsOptions(passes=5), 2)
    np.testing.assert_allclose(echo.speak_in_passes(eeg)[15:-15], eeg[15:-15], atol=1e-4)
