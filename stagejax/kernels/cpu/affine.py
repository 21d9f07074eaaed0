"""A normalised map that is never built, as the next linear layer takes in its gain and shift.

That saves a pass, and two sums over the map: their gradients follow from that of the weights.
"""

import jax
import jax.numpy as jnp
from jax import lax

from stagejax.kernels.cpu.bits import rounded
from stagejax.kernels.cpu.pairs import Lazy, held, plain_shape
from stagejax.kernels.cpu.rows import along_rows, rows
from stagejax.kernels.maps import Map


class Affine(Lazy):
    """`values * gain + shift`, for plain or paired `values` and float32 `[channel]` vectors."""

    values: jax.Array
    gain: jax.Array
    shift: jax.Array

    def held(self) -> jax.Array:
        gain, shift = along_rows(self.values, self.gain, self.shift)
        return rounded(rows(self.values) * gain + shift, self.dtype).reshape(self.values.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return plain_shape(self.values)


def absorbed(x: Map, kernel: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array | None]:
    """Values, a kernel and perhaps `shifts[..., feature]` that together equal `x @ kernel`.

    The kernel is `[..., channel, feature]`.
    """
    if not isinstance(x, Affine):
        return held(x), kernel, None
    shifts = jnp.matmul(x.shift, kernel, precision=lax.Precision.HIGHEST)
    return x.values, kernel * x.gain[:, None], shifts


def absorbed_in_sum(x: Map, kernel: jax.Array, bias: jax.Array) -> tuple[jax.Array, ...]:
    """Values, kernel and bias for a layer that sums over all of the kernel's leading axes."""
    values, kernel, shifts = absorbed(x, kernel)
    return values, kernel, bias if shifts is None else bias + lax.collapse(shifts, 0, -1).sum(0)
