import numpy as np
import pytest
from sklearn.linear_model import Ridge

from decoding.ridge_regression import solve_ridge


@pytest.mark.parametrize("shape", [(50, 8), (8, 50)])
def test_primal_and_dual_equal_scikit_learn(shape):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=shape), rng.normal(size=(shape[0], 3))
    expected = Ridge(0.7, fit_intercept=False).fit(x, y).coef_.T
    np.testing.assert_allclose(solve_ridge(x.T @ x, x.T @ y, 0.7), expected, atol=1e-9)
    np.testing.assert_allclose(x.T @ solve_ridge(x @ x.T, y, 0.7), expected, atol=1e-9)
