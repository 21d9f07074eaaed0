"""Layers without padding, over arrays `[batch, epoch, channel]`."""

from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp

from stagejax.models.layers import GLOROT, weights
from stagejax.models.options import Options


class UnpaddedConvolution(nn.Module):
    """With ReLU."""

    features: int
    kernel: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel, bias = weights(self, self.kernel, 1, x.shape[-1], self.features, initializer=GLOROT)
        return nn.relu(self.options.kernels.unpadded(x, kernel[:, 0], bias))


def in_turn(layers: Sequence[UnpaddedConvolution], dropout: nn.Dropout, x: jax.Array) -> jax.Array:
    """Each of the layers, which have one kernel size, followed by `dropout`."""

    def stack(x: jax.Array) -> jax.Array:
        for layer in layers:
            x = dropout(layer(x))
        return x

    options, taps = layers[0].options, layers[0].kernel
    x = x.astype(options.dtype)
    return options.kernels.unpadded_stack(stack, x, taps, len(layers), options.train)


class SlidingDense(nn.Module):
    """A dense layer on every flattened window of `length` epochs, in float32."""

    features: int
    length: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        declared = weights(self, self.length * x.shape[-1], self.features, initializer=GLOROT)
        return self.options.kernels.sliding_dense(x.astype(jnp.float32), *declared)
