"""Linear layers whose result is computed only when it is read.

A batch norm that reads it can then save passes over the map: it takes the bias in as an offset,
chooses the layout, or becomes part of the weights.
"""

from collections.abc import Sequence

import flax.struct
import jax
import jax.numpy as jnp

from stagejax.kernels.activations import Activation, unchanged
from stagejax.kernels.cpu.convolution import convolve
from stagejax.kernels.cpu.normalization import normalize, normalized_weights
from stagejax.kernels.cpu.pairs import Paired, held, is_paired, pair, plain_shape, unpair
from stagejax.kernels.maps import Map, Norm, Normalized


class Deferred(Map):
    """`inputs` are plain or paired arrays."""

    inputs: tuple[jax.Array, ...]
    kernel: jax.Array
    bias: jax.Array

    def normalized(self, norm: Norm, activation: Activation) -> Normalized:
        if activation is not unchanged:
            return normalize(self.array(), norm, activation)
        unbiased = self.replace(bias=jnp.zeros_like(self.bias)).array()
        return normalize(unbiased, norm, activation, offset=self.bias)


class Convolved(Deferred):
    dilation: int = flax.struct.field(pytree_node=False)

    @classmethod
    def of(
        cls, parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, stride: int, dilation: int
    ) -> "Convolved":
        if stride > 1:
            x = jnp.concatenate([part.array() for part in parts], -1)
            x, kernel = _fold_stride(x, kernel, stride)
            return cls((x,), kernel, bias, dilation)
        paired = all(isinstance(part, Paired) for part in parts)
        return cls(tuple(held(p) if paired else p.array() for p in parts), kernel, bias, dilation)

    def array(self) -> jax.Array:
        return convolve(self.inputs, self.kernel, self.bias, dilation=self.dilation)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*plain_shape(self.inputs[0])[:3], len(self.bias))

    def normalized(self, norm: Norm, activation: Activation) -> Normalized:
        if activation is unchanged or is_paired(self.inputs[0]) or self.shape[1] % 2:
            return super().normalized(norm, activation)
        # A block on a U-Net's way down, which `Downsampled` will read. Elsewhere pairs do no harm.
        y = convolve(self.inputs, self.kernel, self.bias, dilation=self.dilation, paired=True)
        return normalize(y, norm, activation)


class Downsampled(Deferred):
    """The kernel's cells do not overlap, so in pairs of steps this is one matrix product."""

    def array(self) -> jax.Array:
        matrix = self.kernel.swapaxes(0, 1).reshape(-1, len(self.bias)).astype(self.dtype)
        y = pair(self.inputs[0]).reshape(-1, len(matrix)) @ matrix
        return (y + self.bias.astype(self.dtype)).reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        batch, steps, bins, _ = plain_shape(self.inputs[0])
        return batch, steps // 2, bins // self.kernel.shape[1], len(self.bias)


class Upsampled(Deferred):
    """Likewise, into pairs of steps."""

    def array(self) -> jax.Array:
        return unpair(self._paired(self.kernel, self.bias))

    @property
    def shape(self) -> tuple[int, ...]:
        batch, steps, bins, _ = self.inputs[0].shape
        return batch, 2 * steps, bins * self.kernel.shape[1], len(self.bias)

    def normalized(self, norm: Norm, activation: Activation) -> Normalized:
        if activation is not unchanged:
            return super().normalized(norm, activation)
        kernel, bias, *moments = normalized_weights(self._rows, self.kernel, self.bias, norm)
        return Normalized(Paired(self._paired(kernel, bias)), *moments)

    @property
    def _rows(self) -> jax.Array:
        return jax.lax.collapse(self.inputs[0], 0, 3)

    def _paired(self, kernel: jax.Array, bias: jax.Array) -> jax.Array:
        matrix = kernel.swapaxes(0, 2).reshape(kernel.shape[2], -1).astype(self.dtype)
        y = self._rows @ matrix + jnp.tile(bias, 2 * kernel.shape[1]).astype(self.dtype)
        return y.reshape(*self.inputs[0].shape[:2], -1, 2, len(bias))


def _fold_stride(x: jax.Array, kernel: jax.Array, stride: int) -> tuple[jax.Array, jax.Array]:
    """Moves each `stride` steps into the channels, which leaves a convolution of stride 1."""
    taps, spare = len(kernel), -x.shape[1] % stride
    before = max(taps - stride + spare, 0) // 2
    reach = -(-max(before, taps - before - stride) // stride) * stride

    def fold(a: jax.Array, axis: int, padding: tuple[int, int]) -> jax.Array:
        a = jnp.pad(a, [padding if i == axis else (0, 0) for i in range(4)])
        a = a.reshape(*a.shape[:axis], -1, stride, *a.shape[axis + 1 :])
        return jax.lax.collapse(a.swapaxes(axis + 1, axis + 2), axis + 2, axis + 4)

    padding = reach - before, reach + stride + before - taps
    return fold(x, 1, (0, spare)), fold(kernel, 0, padding)
