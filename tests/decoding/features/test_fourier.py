import numpy as np
import pytest

from decoding.features.fourier import fourier_plan, transform
from decoding.features.lanes import WIDTH


@pytest.mark.parametrize("length", [16, 17, 128, 200, 255, 256, 1024])
def test_the_transform_equals_numpys(length):
    values, spare = np.random.default_rng(length).normal(size=(2, length, 2, WIDTH)).astype(np.float32)
    expected = np.fft.fft(values[:, 0].astype(float) + 1j * values[:, 1], axis=0)
    transform(values, spare, fourier_plan(length))
    np.testing.assert_allclose(values[:, 0] + 1j * values[:, 1], expected, atol=1e-4 * np.sqrt(length))
