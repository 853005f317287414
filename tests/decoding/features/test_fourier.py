import numpy as np
import pytest

from decoding.features.fourier import fourier_plan, transform
from decoding.features.lanes import WIDTH


@pytest.mark.parametrize("length", [16, 17, 128, 200, 255, 256, 1024])
def test_the_transform_equals_numpys(length):
    work = np.random.default_rng(length).normal(size=(4, length, WIDTH)).astype(np.float32)
    expected = np.fft.fft(work[0].astype(float) + 1j * work[1], axis=0)
    transform(work, 0, length, 2 * length, 3 * length, fourier_plan(length))
    np.testing.assert_allclose(work[0] + 1j * work[1], expected, atol=1e-4 * np.sqrt(length))
