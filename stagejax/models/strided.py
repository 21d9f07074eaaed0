"""Convolutions with kernel = stride = (2, `bin_stride`), each followed by batch norm.

Their cells do not overlap, so with the larger map in pairs of steps they are matrix products.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp

from stagejax.models.batch_norm import BatchNorm, FoldedNorm
from stagejax.models.layers import weights
from stagejax.models.options import Options


class Downsample(nn.Module):
    """Takes a paired map."""

    features: int
    bin_stride: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel, bias = weights(self, 2, self.bin_stride, x.shape[-1], self.features)
        matrix = kernel.swapaxes(0, 1).reshape(-1, self.features).astype(x.dtype)
        x = (x.reshape(-1, len(matrix)) @ matrix).reshape(*x.shape[:2], -1, self.features)
        return BatchNorm(self.options, name="norm")(x, bias)


class Upsample(nn.Module):
    """The transposed one, which gives a paired map."""

    features: int
    bin_stride: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, steps, _, channels = x.shape
        kernel, bias = weights(self, 2, self.bin_stride, channels, self.features)
        x = x.reshape(-1, channels)
        kernel, bias = FoldedNorm(self.options, name="norm").fold(x, kernel, bias)
        matrix = kernel.swapaxes(0, 2).reshape(channels, -1).astype(x.dtype)
        x = x @ matrix + jnp.tile(bias, 2 * self.bin_stride).astype(x.dtype)
        return x.reshape(batch, steps, -1, 2, self.features)
