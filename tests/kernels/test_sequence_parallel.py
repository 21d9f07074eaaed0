"""Layers whose time is divided among four devices, against the plain kernels on one."""

import flax.linen as nn
import jax
import jax.flatten_util
import numpy as np
import pytest

from stagejax.kernels import TimeShards
from stagejax.models import layers
from tests.kernels.test_agreement import Stack, results
from tests.models.arrays import assert_close, draw, draw_variables


class ShardedStack(nn.Module):
    build: object
    kernels: str
    count: int

    @nn.compact
    def __call__(self, x):
        time_shards = TimeShards("devices", self.count)
        options = layers.Options(True, "devices", 0.9, self.kernels, "float32", False, time_shards)
        return layers.array(self.build(x, options))


def check(build, x, kernels, count):
    """Returns the program. Each `count` devices are given the same rows of `x`."""
    variables = draw_variables(Stack(build, "plain"), x)
    (y, dx, statistics), dparams = results(Stack(build, "plain"), variables, x)
    model = ShardedStack(build, kernels, count)

    def on_device(x, dy):
        def run(params, x):
            return model.apply({**variables, "params": params}, x, mutable=["batch_stats"])

        y, back, statistics = jax.vjp(run, variables["params"], x, has_aux=True)
        dparams, dx = back(dy / count)
        return y, dx, statistics, jax.flatten_util.ravel_pytree(dparams)[0]

    def deal(a):
        return a.reshape(4 // count, -1, *a.shape[1:]).repeat(count, 0)

    lowered = jax.pmap(on_device, "devices").lower(deal(x), deal(draw(*y.shape)))
    found = jax.device_get(lowered.compile()(deal(x), deal(draw(*y.shape))))
    assert_close(found[0], deal(np.asarray(y)), 5e-5)
    assert_close(found[1].reshape(-1, count, *found[1].shape[1:]).sum(1).reshape(x.shape), dx, 5e-5)
    assert_close(jax.tree.map(lambda a: a[-1], found[2]), statistics, 5e-5)
    assert_close(found[3].sum(0), dparams, 5e-5)
    return lowered.as_text()


@pytest.fixture(autouse=True)
def small_maps_are_divided_too(monkeypatch):
    monkeypatch.setattr("stagejax.kernels.sequence_parallel._LEAST_POSITIONS", 1)


@pytest.mark.parametrize("seed", range(12))
def test_convolutions_of_random_shapes(seed):
    def pick(*choices):
        return int(rng.choice(choices))

    rng = np.random.default_rng(seed)
    count, kernels = pick(2, 4), ("tpu", "tpu", "tpu", "cpu", "tpu", "plain")[seed % 6]
    shape = 4 // count * pick(1, 2, 3, 8), count * pick(16, 17, 24, 64), pick(1, 2), pick(1, 3)
    kernel, features = (pick(2, 3, 7, 16), pick(1, 3)), pick(1, 6, 16, 70)
    dilation = 2 if seed % 4 == 0 else 1

    def build(x, options):
        first = layers.Convolution(5, (1, 1), options)(x)
        return layers.Convolution(features, kernel, options, dilation)(first, x)

    assert "collective_permute" in check(build, draw(*shape), kernels, count)


@pytest.mark.parametrize(
    ("kernels", "steps"), [("tpu", 64), ("tpu", 128), ("cpu", 68), ("cpu", 128)]
)
def test_a_level_of_a_u_net(kernels, steps, request):
    """The bottom is divided at 128 steps, too short at 64, and odd at 68."""
    if (kernels, steps) == ("cpu", 128):
        request.getfixturevalue("as_if_large")  # The sums over devices then lie behind fences.

    def build(x, options):
        def block(*parts):
            x = layers.Convolution(6, (16, 2), options)(*parts)
            return layers.BatchNorm(options, layers.gelu)(x)

        skip = block(x)
        x = block(layers.Downsample(7, 2, options)(skip))
        return layers.StepDense(3, options)(block(skip, layers.Upsample(6, 2, options)(x)))

    check(build, draw(1, steps, 2, 2), kernels, 4)


def test_what_cannot_be_divided_is_computed_whole():
    def build(x, options):
        x = layers.Convolution(4, (3, 1), options)(x)
        far = layers.Convolution(4, (3, 1), options, dilation=17)(x)
        return (
            layers.Convolution(2, (4, 1), options, stride=2)(x)
            + layers.array(layers.max_pool(x + far))[..., :2]
        )

    check(build, draw(1, 64, 1, 2), "tpu", 4)
