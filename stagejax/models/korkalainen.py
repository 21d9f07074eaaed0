"""Korkalainen et al. 2020: a CNN on each epoch of raw PPG, then a bidirectional GRU."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from stagejax.errors import InputError
from stagejax.models.layers import GLOROT, BatchNorm, Convolution, Dense, Map, array, max_pool
from stagejax.models.network import Network
from stagejax.models.options import Options
from stagejax.models.recurrent import BidirectionalGRU

# Filters in units of `width`, kernel, stride, and whether a max pool follows.
_LAYERS = (
    (1, 21, 5, False),
    (1, 21, 1, True),
    (2, 5, 1, False),
    (2, 5, 1, True),
    (4, 5, 1, False),
    (4, 5, 1, False),
)
_LEAST_STEPS = 16  # an epoch: fewer leave nothing after the stride and the pools
_RECURRENT_DROPOUT = 0.5


class CnnGru(Network):
    """`width` is the first layer's filters, and scales every layer.

    `dropout` is the rate of the Gaussian dropout and of the GRU's inputs; 0 also turns off the
    recurrent dropout.
    """

    width: int = 64
    dropout: float = 0.3

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        batch, epochs, steps = inputs.shape[:3]
        if steps < _LEAST_STEPS:
            raise InputError(
                "model.name",
                f"cnn_gru needs {_LEAST_STEPS} steps an epoch or more, and the inputs have {steps}",
                "Give it a raw signal, such as ppg_64hz",
            )
        options = self.options(train)
        x = EpochCnn(self.width, options, name="cnn")(inputs.reshape(batch * epochs, steps, 1, -1))
        x = x.reshape(batch, epochs, -1)
        if train and self.dropout:
            noise = jax.random.normal(self.make_rng("dropout"), x.shape, x.dtype)
            x = x * (1 + noise * (self.dropout / (1 - self.dropout)) ** 0.5)
        rates = (self.dropout, _RECURRENT_DROPOUT if self.dropout else 0.0)
        x = BidirectionalGRU(4 * self.width, options, *rates, name="gru")(x)
        return Dense(self.classes, initializer=GLOROT, name="classifier")(x)


class EpochCnn(nn.Module):
    """`[epoch, step, 1, channel]` to `[epoch, feature]`."""

    width: int
    options: Options

    @nn.compact
    def __call__(self, x: Map | jax.Array) -> jax.Array:
        layer = self.options.recomputed(Layer)
        for i, (factor, kernel, stride, pool) in enumerate(_LAYERS):
            x = layer(factor * self.width, kernel, stride, pool, self.options, name=f"layer_{i}")(x)
        return array(x).mean((1, 2), jnp.float32)


class Layer(nn.Module):
    features: int
    kernel: int
    stride: int
    pool: bool
    options: Options

    @nn.compact
    def __call__(self, x: Map | jax.Array) -> Map:
        x = Convolution(
            self.features,
            (self.kernel, 1),
            self.options,
            stride=self.stride,
            initializer=GLOROT,
            name="convolution",
        )(x)
        x = BatchNorm(self.options, name="norm")(x).apply(nn.relu)
        return max_pool(x) if self.pool else x
