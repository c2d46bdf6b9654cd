"""The sweep that inverts many small matrices together."""

import numpy as np
import pytest

from otrinfer.learners.smoothness import STRAIGHT, inverses


@pytest.mark.parametrize("width", [1, 2, 10, 16])
def test_the_sweep_agrees_with_lapack(width):
    x = np.random.default_rng(width).normal(size=(100, 30, width))
    matrices = x.swapaxes(1, 2) @ x
    matrices[::2, -1, -1] += STRAIGHT
    np.testing.assert_allclose(inverses(matrices), np.linalg.inv(matrices), rtol=1e-8, atol=1e-28)
