import numpy as np
import pytest
from scipy import special

from stagejax.kernels.activations import softmax


@pytest.mark.parametrize("classes", [1, 2, 5])
@pytest.mark.parametrize("spread", [1, 1000])
def test_softmax_equals_scipys(classes, spread):
    x = spread * np.random.default_rng(0).standard_normal((3, 50, classes), np.float32)
    np.testing.assert_allclose(softmax(x), special.softmax(x, -1), atol=1e-6)
