"""Linear layers whose result is computed only when it is read.

A batch norm that reads it can then save passes over the map: it takes the bias in as an offset,
chooses the layout, or becomes part of the weights.
"""

import abc
from collections.abc import Sequence

import flax.struct
import jax
import jax.numpy as jnp

from stagejax.kernels.activations import Activation, unchanged
from stagejax.kernels.cpu.convolution import convolve
from stagejax.kernels.cpu.normalization import normalize, normalized_weights
from stagejax.kernels.cpu.pairs import Lazy, held, is_paired, pair, plain_shape, unpair
from stagejax.kernels.cpu.products import dense
from stagejax.kernels.cpu.rows import biased, is_small
from stagejax.kernels.maps import Map, Norm, Normalized


class Deferred(Lazy):
    """`inputs` are plain or paired arrays."""

    inputs: tuple[jax.Array, ...]
    kernel: jax.Array
    bias: jax.Array

    @abc.abstractmethod
    def unbiased(self) -> jax.Array: ...

    def held(self) -> jax.Array:
        return biased(self.unbiased(), self.bias)

    def normalized(self, norm: Norm, activation: Activation) -> Normalized:
        return normalize(self.unbiased(), norm, activation, self.bias)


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
        inputs = tuple(map(held, parts))
        if not all(map(is_paired, inputs)):
            inputs = tuple(map(unpair, inputs))
        if all(map(is_small, inputs)):
            inputs = (jnp.concatenate(inputs, -1),)
        return cls(inputs, kernel, bias, dilation)

    def unbiased(self) -> jax.Array:
        return convolve(self.inputs, self.kernel, dilation=self.dilation)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*plain_shape(self.inputs[0])[:3], len(self.bias))

    def normalized(self, norm: Norm, activation: Activation) -> Normalized:
        if activation is unchanged or is_paired(self.inputs[0]) or self.shape[1] % 2:
            return super().normalized(norm, activation)
        # A block on a U-Net's way down, which `Downsampled` will read. Elsewhere pairs do no harm.
        y = convolve(self.inputs, self.kernel, dilation=self.dilation, paired=True)
        return normalize(y, norm, activation, self.bias)


class Downsampled(Deferred):
    """The kernel's cells do not overlap, so in pairs of steps this is one matrix product."""

    def unbiased(self) -> jax.Array:
        matrix = self.kernel.swapaxes(0, 1).reshape(-1, len(self.bias))
        return dense(pair(self.inputs[0]).reshape(-1, len(matrix)), matrix).reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        batch, steps, bins, _ = plain_shape(self.inputs[0])
        return batch, steps // 2, bins // self.kernel.shape[1], len(self.bias)


class Upsampled(Deferred):
    """Likewise, into pairs of steps. `shifts[2, bin, feature]` is a bias for each of a cell."""

    shifts: jax.Array | None

    def unbiased(self) -> jax.Array:
        matrix = self.kernel.swapaxes(0, 2).reshape(self.kernel.shape[2], -1)
        y = dense(self._rows, matrix)
        y = y if self.shifts is None else biased(y, self.shifts.swapaxes(0, 1).ravel())
        return y.reshape(*self.inputs[0].shape[:2], -1, 2, len(self.bias))

    @property
    def shape(self) -> tuple[int, ...]:
        batch, steps, bins, _ = self.inputs[0].shape
        return batch, 2 * steps, bins * self.kernel.shape[1], len(self.bias)

    def normalized(self, norm: Norm, activation: Activation) -> Normalized:
        if activation is not unchanged or is_small(self.inputs[0]):
            return super().normalized(norm, activation)
        gain, bias, *moments = normalized_weights(
            self._rows, self.kernel, self.bias, self.shifts, norm
        )
        shifts = None if self.shifts is None else self.shifts * gain
        return Normalized(Upsampled(self.inputs, self.kernel * gain, bias, shifts), *moments)

    @property
    def _rows(self) -> jax.Array:
        return jax.lax.collapse(self.inputs[0], 0, 3)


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
