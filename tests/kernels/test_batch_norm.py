import flax.linen as nn
import jax
import jax.numpy as jnp
import pytest

from stagejax.kernels import FORCED
from stagejax.kernels.cpu import rows
from stagejax.models.layers import BatchNorm, Options, array, gelu
from tests.models.arrays import assert_close, draw

VARIABLES = {
    "params": {"scale": draw(5), "bias": draw(6)[:5]},
    "batch_stats": {"mean": draw(7)[:5], "var": 1 + draw(8)[:5] ** 2},
}


def our_norm(kernels, variables, x, train, **activation):
    options = Options(train, None, 0.9, kernels, "float32", remat=False)
    y, statistics = BatchNorm(options, **activation).apply(variables, x, mutable=["batch_stats"])
    return array(y), statistics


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


@pytest.mark.parametrize("train", [False, True])
@pytest.mark.parametrize(
    ("kernels", "small"), [("cpu", 1000), ("cpu", 1), ("tpu", 1), ("plain", 1)]
)
def test_equals_flaxs_norm_of_jaxs_gelu(kernels, small, train, monkeypatch):
    monkeypatch.setattr(rows, "_SMALL", small)

    def ours(variables, x):
        return our_norm(kernels, variables, x, train, activation=gelu)

    def theirs(variables, x):
        return flax_norm(variables, jax.nn.gelu(x, approximate=False), train)

    x = 3 * draw(2, 24, 3, 5)
    assert_close(with_gradients(ours, x), with_gradients(theirs, x))


@pytest.mark.parametrize("kernels", FORCED)
def test_a_constant_channel_gives_the_bias(kernels):
    x = jnp.full((4, 50, 2, 5), 3.3)
    y, _ = jax.jit(lambda x: our_norm(kernels, VARIABLES, x, train=True))(x)
    assert_close(y, jnp.broadcast_to(VARIABLES["params"]["bias"], x.shape), 1e-3)
