"""An example's steps, divided among neighbouring devices."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from stagejax.kernels.maps import Map, Plain


class Division(NamedTuple):
    """So many devices in a row along `axis_name` hold one example's stretches, in order."""

    axis_name: str
    stretches: int

    def own(self, x: jax.Array) -> jax.Array:
        """This device's stretch of `[batch, step, ...]`."""
        steps, place = x.shape[1] // self.stretches, lax.axis_index(self.axis_name) % self.stretches
        return lax.dynamic_slice_in_dim(x, place * steps, steps, 1)

    def whole(self, x: jax.Array) -> jax.Array:
        firsts = range(0, lax.axis_size(self.axis_name), self.stretches)
        groups = [list(range(first, first + self.stretches)) for first in firsts]
        return lax.all_gather(x, self.axis_name, axis_index_groups=groups, axis=1, tiled=True)

    def neighbours(self, x: jax.Array, side: int) -> jax.Array:
        """The `x` of the device before (-1) or after (1), and zeros beyond the example's ends."""
        places = range(lax.axis_size(self.axis_name))
        pairs = [(n + side, n) for n in places if 0 <= n % self.stretches + side < self.stretches]
        return lax.ppermute(x, self.axis_name, pairs) if x.size else x


def convolve_with_borders(
    convolve: Callable[..., Map],
    parts: Sequence[Map],
    kernel: jax.Array,
    bias: jax.Array,
    dilation: int,
    division: Division,
) -> Map:
    """`convolve_stretch` for kernels whose layout does not mind a few more steps."""
    steps, reach = parts[0].shape[1], (len(kernel) - 1) * dilation
    before = reach // 2

    def bordered(x: jax.Array) -> Map:
        first = division.neighbours(x[:, steps - before :], -1)
        last = division.neighbours(x[:, : reach - before], 1)
        return Plain(jnp.concatenate([first, x, last], 1))

    y = convolve([bordered(part.array()) for part in parts], kernel, bias, 1, dilation)
    return Plain(y.array()[:, before : before + steps])
