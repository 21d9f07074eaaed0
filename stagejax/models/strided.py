"""Convolutions with kernel = stride = (2, `bin_stride`), each followed by batch norm.

Their cells do not overlap, so they are plain matrix products.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp

from stagejax.models.batch_norm import BatchNorm, FoldedNorm
from stagejax.models.layers import weights
from stagejax.models.options import Options


class Downsample(nn.Module):
    features: int
    bin_stride: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, steps, bins, channels = x.shape
        kernel, bias = weights(self, 2, self.bin_stride, channels, self.features)
        matrix = kernel.reshape(-1, self.features).astype(x.dtype)
        pairs = x.reshape(-1, 2, bins // self.bin_stride, self.bin_stride * channels)
        cells = jnp.stack(jnp.unstack(pairs, axis=1), 2)  # Faster than the same transposition.
        x = (cells.reshape(-1, len(matrix)) @ matrix).reshape(batch, steps // 2, -1, self.features)
        return BatchNorm(self.options, name="norm")(x, bias)


class Upsample(nn.Module):
    """The transposed one."""

    features: int
    bin_stride: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, steps, _, channels = x.shape
        kernel, bias = weights(self, 2, self.bin_stride, channels, self.features)
        x = x.reshape(-1, channels)
        kernel, bias = FoldedNorm(self.options, name="norm").fold(x, kernel, bias)
        bias = jnp.tile(bias, self.bin_stride).astype(x.dtype)
        even_and_odd_steps = [
            (x @ matrix.reshape(channels, -1) + bias).reshape(batch * steps, 1, -1)
            for matrix in kernel.swapaxes(1, 2).astype(x.dtype)
        ]
        return jnp.concatenate(even_and_odd_steps, 1).reshape(batch, 2 * steps, -1, self.features)
