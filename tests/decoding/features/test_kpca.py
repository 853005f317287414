import numpy as np
import pytest
from safetensors.numpy import load, save
from sklearn.decomposition import KernelPCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from decoding.features import eeg_features
from decoding.features.kpca import apply_kpca, explained_variance_figure, fit_kpca
from studyio.errors import UserError


def exact_kpca(n_components, degree=3):
    kpca = KernelPCA(n_components, kernel="poly", degree=degree, eigen_solver="dense")
    return make_pipeline(StandardScaler(), kpca)


def made_up_frames(n_frames):
    rng = np.random.default_rng(0)
    return rng.uniform(-1, 1, (n_frames, 3)) @ rng.standard_normal((3, 12)) + rng.normal(
        0, 0.1, (n_frames, 12)
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_equals_scikit_learn_when_all_frames_are_landmarks(real_data, degree):
    eeg = 1e-6 * np.load(real_data / "dtu" / "DTU_S11_000.npz")["eeg"].T[:31]
    frames = eeg_features(eeg, 64, "statistical", rate=10, window_s=0.5).reshape(-1, 155)
    state = load(save(fit_kpca(np.array_split(frames[:400], 7), 30, degree=degree)))
    expected = exact_kpca(30, degree).fit(frames[:400]).transform(frames)
    found = apply_kpca(state, frames)
    np.testing.assert_allclose(
        found * np.sign((found * expected).sum(axis=0)), expected, rtol=1e-5, atol=1e-7
    )


def test_landmarks_approximate_the_exact_components():
    frames = made_up_frames(1200)
    found = apply_kpca(fit_kpca([frames], 1, n_landmarks=300), frames)
    assert abs(np.corrcoef(found.T, exact_kpca(1).fit_transform(frames).T)[0, 1]) > 0.98


def test_chunks_and_memory_maps_change_nothing_but_the_seed_does(tmp_path):
    frames = made_up_frames(6000).astype(np.float32)
    np.save(tmp_path / "frames.npy", frames)
    mapped = np.load(tmp_path / "frames.npy", mmap_mode="r")
    whole, other = (fit_kpca([frames], 4, n_landmarks=200, seed=seed) for seed in (0, 1))
    chunked = fit_kpca([mapped[:0], mapped[:1], mapped[1:900], mapped[900:]], 4, n_landmarks=200)
    np.testing.assert_allclose(apply_kpca(chunked, mapped), apply_kpca(whole, frames), atol=1e-5)
    np.testing.assert_allclose(apply_kpca(whole, frames[-5:]), apply_kpca(whole, frames)[-5:], atol=1e-5)
    assert not np.allclose(whole["landmarks"], other["landmarks"])


def test_constant_features_and_spare_components_give_zeros():
    frames = np.column_stack([np.arange(50) % 3, np.full(50, 0.1)])
    reduced = apply_kpca(fit_kpca([frames], 5), frames)
    assert reduced[:, :2].std(axis=0).min() > 0.1
    assert not reduced[:, 2:].any()


def test_the_figure_shows_the_share_that_is_kept():
    frames = made_up_frames(150)
    values = exact_kpca(None).fit(frames)[-1].eigenvalues_
    axes = explained_variance_figure(fit_kpca([frames], 4), simulated=True).axes[0]
    assert axes.lines[-1].get_ydata()[0] == pytest.approx(100 * values[:4].sum() / values.sum())
    assert "simulated" in axes.get_title()


@pytest.mark.parametrize(
    ("chunks", "options", "message"),
    [
        ([], {}, "in 0 frames"),
        ([made_up_frames(4)], {}, "in 4 frames"),
        ([np.ones((20, 3))], {}, "constant"),
        ([np.full((20, 3), np.nan)], {}, "not numbers"),
        ([np.ones((20, 3)), np.ones((20, 4))], {}, "one width"),
        ([made_up_frames(20)], {"n_landmarks": 160_000}, "at most 10,000"),
    ],
)
def test_mistakes_get_a_clear_error(chunks, options, message):
    with pytest.raises(UserError, match=message):
        fit_kpca(chunks, 4, **options)


def test_other_features_than_in_training_are_refused():
    with pytest.raises(UserError, match="fitted on 12 features"):
        apply_kpca(fit_kpca([made_up_frames(20)], 2), np.ones((5, 11)))
