import numpy as np
import pytest
from scipy import signal as dsp

from evaluation.audit.detectors import unmixed
from evaluation.audit.detectors.seams import ends_of, find_seams


def recording(seed, band=None):
    rng = np.random.default_rng(seed)
    eeg = dsp.lfilter([1], [1, -0.97], rng.normal(size=(8, 8)) @ rng.normal(size=(8, 40 * 160))) + 4000
    return dsp.sosfiltfilt(dsp.butter(4, band, "band", fs=128, output="sos"), eeg) if band else eeg


@pytest.mark.parametrize(("band", "centred"), [(None, False), ((1, 40), False), ((1, 40), True)])
def test_shuffled_windows_are_put_back_in_order(band, centred):
    order = np.random.default_rng(0).permutation(40)
    windows = np.array(np.hsplit(recording(0, band), 40))[order]
    seams = find_seams([ends_of(w - centred * w.mean(axis=1, keepdims=True)) for w in windows])
    right = [order[later] == order[earlier] + 1 for earlier, later in seams]
    assert sum(right) >= 15 and np.mean(right) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_windows_with_gaps_between_them_hardly_join(seed):
    assert len(find_seams([ends_of(w[:, :100]) for w in np.hsplit(recording(seed, (1, 40)), 40)])) <= 3


def test_flat_and_very_short_windows_do_not_join():
    assert not find_seams([ends_of(np.zeros((4, 200)))] * 10) and not find_seams([ends_of(np.eye(8))] * 10)


def test_a_mixture_shares_its_subspace_and_other_eeg_does_not():
    one, other = (recording(seed)[:, :512] for seed in (0, 1))
    mixed = np.random.default_rng(0).normal(size=(8, 8)) @ one
    np.testing.assert_allclose(unmixed.leverage(mixed, 128), unmixed.leverage(one, 128), atol=1e-3)
    assert (
        unmixed.shared_subspace((one, 128), (mixed, 128))
        > 0.99
        > 0.3
        > unmixed.shared_subspace((one, 128), (other, 128))
    )
