"""Walks over maps `[batch, step, bin, channel]` in tiles, so that scratch memory stays small.

Each example is cut into blocks of `hop` steps. A tile is a run of blocks, and may go on into the
next example. This file calls `lax` rather than `jnp`, which takes several times as long to trace.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax

from stagejax.kernels.cpu.bits import as_bits, from_bits
from stagejax.kernels.cpu.convolution.geometry import Maps
from stagejax.kernels.cpu.fences import apart
from stagejax.kernels.cpu.pairs import is_paired, plain_shape

# A tile's own blocks of some maps, and its term of a sum (or None).
Share = tuple[Maps, Any]


def _zeros(shapes: Any) -> Any:
    return jax.tree.map(lambda x: lax.full(x.shape, 0, x.dtype), shapes)


def _gatherer(x: jax.Array) -> Callable[[jax.Array], jax.Array]:
    """Of the steps `row[block, offset, 1]`, counted through all examples."""
    _, _, bins, channels = plain_shape(x)
    x, paired = as_bits(x), is_paired(x) and bins > 1
    # With an axis of length 1 XLA would choose another layout, and copy the whole map into it.
    table = lax.collapse(x, 0, 2) if paired else x.reshape(-1, bins * channels)

    def gather(row: jax.Array) -> jax.Array:
        if paired:
            index = lax.concatenate([lax.div(row, np.int32(2)), lax.rem(row, np.int32(2))], 2)
            numbers = lax.GatherDimensionNumbers((2, 3), (0, 2), (0, 2))
            return lax.gather(table, index, numbers, (1, bins, 1, channels), mode="clip")
        numbers = lax.GatherDimensionNumbers((2,), (0,), (0,))
        rows = lax.gather(table, row, numbers, (1, bins * channels), mode="clip")
        return rows.reshape(*row.shape[:2], bins, channels)

    return gather


@apart
def _put(whole: jax.Array, blocks: jax.Array, first: jax.Array) -> jax.Array:
    return lax.dynamic_update_slice_in_dim(whole, blocks, first, 0, allow_negative_indices=False)


@dataclasses.dataclass(frozen=True)
class Tiling:
    batch: int
    steps: int
    hop: int
    blocks_wanted: int
    unit: int = 1  # Of blocks. Several tiles each hold a whole number.

    @property
    def blocks_per_example(self) -> int:
        return -(-self.steps // self.hop)

    @property
    def all_blocks(self) -> int:
        return self.batch * self.blocks_per_example

    @functools.cached_property
    def blocks(self) -> int:
        """In one tile. An odd number keeps its rows from competing for a cache's places."""
        total, wanted = self.all_blocks, -(-self.blocks_wanted // self.unit)
        if total < 2 * wanted * self.unit:
            return total if total % (16 * self.unit) else total + self.unit  # with spare ones
        odd = range(wanted * 3 // 4 | 1, wanted * 3 // 2 + 1, 2)
        return min((n * self.unit for n in odd), key=lambda n: -total % n)

    @property
    def count(self) -> int:
        return -(-self.all_blocks // self.blocks)

    def _first(self, tile: Any) -> Any:
        """The last tile ends with the map, so it may overlap the one before."""
        last = max(self.all_blocks - self.blocks, 0)
        return lax.min(lax.mul(tile, np.int32(self.blocks)), np.int32(last))

    def reader(self, maps: Maps, offsets: range, once: bool = False) -> Callable[[Any], Maps]:
        """From a tile to `[block, offset, bin, channel]`, zero beyond a block's example.

        With `once`, spare blocks and those that an earlier tile had are zero too. A map with half
        the steps has the even ones, and is zero at the others.
        """
        gatherers = list(map(_gatherer, maps))

        def read(tile: Any) -> Maps:
            row, inside = self._rows(tile, offsets, once)

            def masked(gather: Callable, whole: jax.Array) -> jax.Array:
                own, keep = row, inside
                if plain_shape(whole)[1] < self.steps:
                    own, odd = lax.div(row, np.int32(2)), lax.rem(row, np.int32(2))
                    keep = lax.bitwise_and(inside, lax.eq(odd, np.int32(0)))
                x = gather(own)
                keep = lax.broadcast_in_dim(keep, x.shape, (0, 1, 2))
                return from_bits(lax.select(keep, x, _zeros(x)))

            return tuple(map(masked, gatherers, maps))

        return read

    def _rows(self, tile: Any, offsets: range, once: bool) -> tuple[jax.Array, jax.Array]:
        """`[block, offset, 1]`: the row among all examples' steps, and whether it is its own."""
        grid, i32 = (self.blocks, len(offsets), 1), np.int32
        block = lax.add(lax.broadcasted_iota(i32, grid, 0), self._first(tile))
        example = lax.div(block, i32(self.blocks_per_example))
        start = lax.mul(lax.rem(block, i32(self.blocks_per_example)), i32(self.hop))
        offset = lax.mul(lax.broadcasted_iota(i32, grid, 1), i32(offsets.step))
        step = lax.add(start, lax.add(offset, i32(offsets.start)))
        inside = lax.eq(step, lax.clamp(i32(0), step, i32(self.steps - 1)))
        if once:
            own = lax.clamp(lax.mul(tile, i32(self.blocks)), block, i32(self.all_blocks - 1))
            inside = lax.bitwise_and(inside, lax.eq(block, own))
        return lax.add(lax.mul(example, i32(self.steps)), step), inside

    def sweep(self, visit: Callable[[Any], Share], source: jax.Array) -> Share:
        """Joins the `[block, hop, bin, channel]` that `visit(tile)` gives, and sums its terms."""
        if self.count == 1:
            maps, total = visit(np.int32(0))
            return tuple(self._join(x[: self.all_blocks]) for x in maps), total
        traced = jax.jit(visit)  # Once, for its shapes and for the loop.

        def advance(tile: jax.Array, state: Share) -> Share:
            blocks, term = traced(tile)
            first = self._first(tile)
            maps = tuple(
                _put(whole, as_bits(part), first)
                for whole, part in zip(state[0], blocks, strict=True)
            )
            return maps, jax.tree.map(lax.add, state[1], term)

        blocks, term = traced.eval_shape(np.int32(0))
        # Every value gets overwritten. Zeros depend on nothing, so XLA would fill all layers'
        # results at the start of the step and hold them; a value from `source` makes it wait.
        # Each has its own, or one would be filled and then copied.
        maps = tuple(
            lax.broadcast(as_bits(source.ravel()[n]), (self.all_blocks, *b.shape[1:]))
            for n, b in enumerate(blocks)
        )
        maps, total = lax.fori_loop(
            np.int32(0), np.int32(self.count), advance, (maps, _zeros(term))
        )
        return tuple(self._join(from_bits(x)) for x in maps), total

    def _join(self, blocks: jax.Array) -> jax.Array:
        steps = self.steps * blocks.shape[1] // self.hop
        return blocks.reshape(self.batch, -1, *blocks.shape[2:])[:, :steps]
