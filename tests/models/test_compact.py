import jax
import numpy as np
import pytest
from scipy import special

from stagejax.models import build_model
from stagejax.models.compact import DilatedConvolution


@pytest.mark.parametrize("dilation", [1, 2, 8])
def test_a_dilated_convolution_by_hand(dilation):
    x = np.random.default_rng(0).normal(size=(1, 30, 2)).astype(np.float32)
    layer = DilatedConvolution(3, dilation, "float32")
    variables = layer.init(jax.random.key(0), x)
    kernel, pool = np.asarray(variables["params"]["taps"]["kernel"]), max(1, dilation // 2)

    def mean_from(first):
        return x[0, first : first + pool].sum(0) / pool if first >= 0 else np.zeros(2)

    firsts = np.arange(0, 30, pool)
    taps = [np.concatenate([mean_from(at + i * dilation) for i in (-1, 0, 1)]) for at in firsts]
    coarse = np.maximum(np.array(taps) @ kernel, 0)
    expected = [np.interp(np.arange(30), firsts + (pool - 1) / 2, column) for column in coarse.T]
    np.testing.assert_allclose(layer.apply(variables, x)[0].T, expected, atol=1e-5)


def test_towers_take_turns_in_training_and_are_averaged_after():
    def network(towers):
        settings = {"name": "dilated", "width": 4, "depth": 3, "dropout": 0.0, "towers": towers}
        return build_model(settings, classes=4, segment_epochs=10)

    x = np.random.default_rng(0).normal(size=(2, 10, 6, 1, 3)).astype(np.float32)
    variables = jax.jit(network(2).init)(jax.random.key(0), x)
    one = jax.jit(network(1).apply)
    alone = [
        special.softmax(one(jax.tree.map(lambda w, i=i: w[i : i + 1], variables), x), -1)
        for i in (0, 1)
    ]
    assert not np.allclose(*alone)
    scoring, training = (
        special.softmax(network(2).apply(variables, x, t), -1) for t in (False, True)
    )
    np.testing.assert_allclose(scoring, np.mean(alone, axis=0), atol=1e-5)
    for turn in (0, 1):
        np.testing.assert_allclose(training[:, turn::2], alone[turn][:, turn::2], atol=1e-5)
