"""Convolution of maps that are held as `[row, bin, batch * chunk, fold * channel]`.

XLA lays a convolution's channels along a register's 128 lanes and its batch along the 8 sublanes,
and pads both. So `fold` neighbouring steps share a row, which fills the lanes, and each example is
cut into `chunks` of time, which fill the sublanes. Left to fill them itself, XLA would copy
every map into a padded batch and back around each layer.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stagejax.kernels.time_shards import TimeShards
from stagejax.kernels.toeplitz import block_toeplitz

_LANES, _SUBLANES = 128, 8


class Layout(NamedTuple):
    chunks: int
    fold: int

    @classmethod
    def best(cls, batch: int, steps: int, channels: int) -> "Layout":
        """As full as the number of steps allows."""
        chunks = math.gcd(steps, _SUBLANES // math.gcd(batch, _SUBLANES))
        fitting = 2 ** int(math.log2(max(_LANES // channels, 1)))
        return cls(chunks, math.gcd(steps // chunks, fitting))

    def shape(self, batch: int, steps: int, bins: int, channels: int) -> tuple[int, ...]:
        rows = steps // (self.chunks * self.fold)
        return rows, bins, batch * self.chunks, self.fold * channels


class Window(NamedTuple):
    """y[t] is the sum of kernel[k] * x[stride * t + offsets[k]], with zeros beyond the ends."""

    offsets: range
    stride: int = 1
    bin_padding: tuple[int, int] = (0, 0)
    bin_stride: int = 1


def correlate(
    x: jax.Array,
    given: Layout,
    kernel: jax.Array,
    window: Window,
    wanted: Layout,
    time_shards: TimeShards | None = None,
) -> jax.Array:
    """Both layouts have the same chunks, and a row of the result advances by whole rows."""
    hop = window.stride * wanted.fold // given.fold
    kernel, offsets = block_toeplitz(kernel, window.offsets, window.stride, given.fold, wanted.fold)
    padding = -offsets[0], offsets[-1] + 1 - hop
    if given.chunks > 1 or time_shards:
        before, after = (max(n, 0) for n in padding)
        x = _with_halo(x, given.chunks, before, after, time_shards)
        padding = padding[0] - before, padding[1] - after

    def over_both(x: jax.Array, kernel: jax.Array) -> jax.Array:
        strides, paddings = (hop, window.bin_stride), (padding, window.bin_padding)
        axes = "HWNC", "HWIO", "HWNC"
        return lax.conv_general_dilated(x, kernel, strides, paddings, None, (offsets.step, 1), axes)

    def over_rows(x: jax.Array, kernel: jax.Array) -> jax.Array:
        x, kernel, axes = x[:, 0], kernel[:, 0], ("HNC", "HIO", "HNC")
        y = lax.conv_general_dilated(x, kernel, [hop], [padding], None, [offsets.step], axes)
        return y[:, None]

    kernel = kernel.astype(x.dtype)
    if x.shape[1] > 1 or kernel.shape[1] > 1:
        return over_both(x, kernel)
    # Forced on a CPU, an axis of one bin takes ten times as long; a TPU gains a tenth from it.
    return lax.platform_dependent(x, kernel, cpu=over_rows, default=over_both)


def _with_halo(
    x: jax.Array, chunks: int, before: int, after: int, time_shards: TimeShards | None
) -> jax.Array:
    """Each chunk with that many rows of its example's other chunks, or zeros, around it.

    With `time_shards`, the example goes on in the neighbouring devices' chunks.
    """
    own = np.arange(x.shape[2]) % chunks

    def edge(x: Any, sign: int, rows: int) -> Any:
        return None if x is None else x[-rows:] if sign < 0 else x[:rows]

    def neighbour(distance: int, part: jax.Array, next_door: jax.Array | None) -> jax.Array:
        if next_door is None:
            inside = (own + distance >= 0) & (own + distance < chunks)
            return jnp.where(inside[:, None], jnp.roll(part, -distance, 2), 0)
        # The chunks that leave the example give their places to those that enter it.
        stays = (own - distance >= 0) & (own - distance < chunks)
        mixed = jnp.where(stays[:, None], part, next_door)
        by_example = mixed.reshape(*part.shape[:2], -1, chunks, part.shape[3])
        return jnp.roll(by_example, -distance, 3).reshape(part.shape)

    def side(sign: int, rows: int) -> list[jax.Array]:
        received = (
            time_shards.neighbours(edge(x, sign, rows), sign) if time_shards and rows else None
        )
        return [
            neighbour(sign * n, edge(x, sign, missing), edge(received, sign, missing))
            for n, missing in enumerate(range(rows, 0, -len(x)), 1)
        ]

    return jnp.concatenate([*reversed(side(-1, before)), x, *side(1, after)])
