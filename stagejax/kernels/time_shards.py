"""Sequence parallelism: an example's time, sharded over neighbouring devices."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from stagejax.kernels.maps import Map, Plain


class TimeShards(NamedTuple):
    """The mesh's time axis: `size` neighbours along `axis_name` hold one example, in order."""

    axis_name: str
    size: int

    def local(self, x: jax.Array) -> jax.Array:
        """Returns this device's shard of `[batch, step, ...]`."""
        steps, place = x.shape[1] // self.size, lax.axis_index(self.axis_name) % self.size
        return lax.dynamic_slice_in_dim(x, place * steps, steps, 1)

    def all_gather(self, x: jax.Array) -> jax.Array:
        """Returns the whole `[batch, step, ...]` of which `x` is this device's shard."""
        firsts = range(0, lax.axis_size(self.axis_name), self.size)
        groups = [list(range(first, first + self.size)) for first in firsts]
        return lax.all_gather(x, self.axis_name, axis_index_groups=groups, axis=1, tiled=True)

    def neighbours(self, x: jax.Array, side: int) -> jax.Array:
        """Returns the `x` of the device before (-1) or after (1); zeros past the example's ends."""
        places = range(lax.axis_size(self.axis_name))
        pairs = [(n + side, n) for n in places if 0 <= n % self.size + side < self.size]
        return lax.ppermute(x, self.axis_name, pairs) if x.size else x


def convolve_with_halo(
    convolve: Callable[..., Map],
    parts: Sequence[Map],
    kernel: jax.Array,
    bias: jax.Array,
    dilation: int,
    time_shards: TimeShards,
) -> Map:
    """Convolves a time shard after adding a halo of its neighbours' steps on either side."""
    steps, reach = parts[0].shape[1], (len(kernel) - 1) * dilation
    before = reach // 2

    def with_halo(x: jax.Array) -> Map:
        first = time_shards.neighbours(x[:, steps - before :], -1)
        last = time_shards.neighbours(x[:, : reach - before], 1)
        return Plain(jnp.concatenate([first, x, last], 1))

    y = convolve([with_halo(part.array()) for part in parts], kernel, bias, 1, dilation)
    return Plain(y.array()[:, before : before + steps])
