import flax.linen as nn
import jax
import jax.numpy as jnp
import pytest

from stagejax.models import batch_norm
from stagejax.models.activations import gelu
from stagejax.models.batch_norm import BatchNorm, FoldedNorm
from stagejax.models.options import Options
from tests.models.arrays import assert_close, draw

VARIABLES = {
    "params": {"scale": draw(5), "bias": draw(6)[:5]},
    "batch_stats": {"mean": draw(7)[:5], "var": 1 + draw(8)[:5] ** 2},
}


def options(train, axis_name=None):
    return Options(train, axis_name, 0.9, "auto", "float32", remat=False)


def flax_norm(variables, x, train):
    norm = nn.BatchNorm(not train, momentum=0.9, epsilon=1e-3)
    return norm.apply(variables, x, mutable=["batch_stats"])


def with_gradients(function, *arrays):
    """Of `function(variables, *arrays) -> y, statistics`."""

    @jax.jit
    def run(params, *arrays):
        y, back, statistics = jax.vjp(
            lambda params, *arrays: function({**VARIABLES, "params": params}, *arrays),
            *(params, *arrays),
            has_aux=True,
        )
        return y, statistics, back(draw(*y.shape))

    return run(VARIABLES["params"], *arrays)


@pytest.mark.parametrize(("train", "row_values"), [(False, 1024), (True, 1024), (True, 1)])
def test_equals_flaxs_norm_of_jaxs_gelu(train, row_values, monkeypatch):
    monkeypatch.setattr(batch_norm, "_ROW_VALUES", row_values)

    def ours(variables, x):
        return BatchNorm(options(train), gelu).apply(variables, x, 0.7, mutable=["batch_stats"])

    def theirs(variables, x):
        return flax_norm(variables, jax.nn.gelu(x, approximate=False) + 0.7, train)

    x = 3 * draw(3, 14, 3, 5)
    assert_close(with_gradients(ours, x), with_gradients(theirs, x))


@pytest.mark.parametrize("train", [False, True])
def test_folding_equals_normalising_the_product(train):
    offset = draw(9)[:5]

    def ours(variables, x, kernel):
        (kernel, bias), statistics = FoldedNorm(options(train)).apply(
            variables, x, kernel, offset, method="fold", mutable=["batch_stats"]
        )
        return x @ kernel + bias, statistics

    def theirs(variables, x, kernel):
        return flax_norm(variables, x @ kernel + offset, train)

    arrays = draw(40, 3) + 1, draw(2, 2, 3, 5)
    assert_close(with_gradients(ours, *arrays), with_gradients(theirs, *arrays))


def test_a_constant_channel_gives_the_bias():
    x = jnp.full((4, 50, 2, 5), 3.3)
    y, _ = BatchNorm(options(True)).apply(VARIABLES, x, mutable=["batch_stats"])
    assert_close(y, jnp.broadcast_to(VARIABLES["params"]["bias"], x.shape), 1e-3)
