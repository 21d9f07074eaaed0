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

from stagejax.kernels.cpu.convolution.geometry import Maps
from stagejax.kernels.cpu.pairs import is_paired, plain_shape

# A tile's own blocks of some maps, and its term of a sum (or None).
Share = tuple[Maps, Any]


def tile_count(items: int, wanted_per_tile: int) -> int:
    """If possible one that divides the items, which spares a copy of the result."""
    most = max(items // wanted_per_tile, 1)
    return next((n for n in range(most, most // 2, -1) if items % n == 0), most)


def _zeros(shapes: Any) -> Any:
    return jax.tree.map(lambda x: lax.full(x.shape, 0, x.dtype), shapes)


def _gather(x: jax.Array, row: jax.Array) -> jax.Array:
    """The steps `row[block, offset, 1]`, counted through all examples."""
    _, _, bins, channels = plain_shape(x)
    if is_paired(x) and bins > 1:
        index = lax.concatenate([lax.div(row, np.int32(2)), lax.rem(row, np.int32(2))], 2)
        numbers = lax.GatherDimensionNumbers((2, 3), (0, 2), (0, 2))
        return lax.gather(
            lax.collapse(x, 0, 2), index, numbers, (1, bins, 1, channels), mode="clip"
        )
    # With an axis of length 1 XLA would choose another layout, and copy the whole map into it.
    table, numbers = x.reshape(-1, bins * channels), lax.GatherDimensionNumbers((2,), (0,), (0,))
    rows = lax.gather(table, row, numbers, (1, bins * channels), mode="clip")
    return rows.reshape(*row.shape[:2], bins, channels)


@dataclasses.dataclass(frozen=True)
class Tiling:
    batch: int
    steps: int
    hop: int
    blocks_wanted: int

    @property
    def blocks_per_example(self) -> int:
        return -(-self.steps // self.hop)

    @functools.cached_property
    def count(self) -> int:
        return tile_count(self.batch * self.blocks_per_example, self.blocks_wanted)

    @property
    def blocks(self) -> int:
        """In one tile."""
        return -(-self.batch * self.blocks_per_example // self.count)

    def reader(self, maps: Maps, offsets: range) -> Callable[[Any], Maps]:
        """From a tile to float32 `[block, offset, bin, channel]`, zero beyond a block's example."""

        def read(tile: Any) -> Maps:
            row, inside = self._rows(tile, offsets)

            def masked(x: jax.Array) -> jax.Array:
                keep = lax.broadcast_in_dim(inside, x.shape, (0, 1, 2))
                return lax.select(keep, x, _zeros(x)).astype(np.float32)

            return tuple(masked(_gather(x, row)) for x in maps)

        return read

    def _rows(self, tile: Any, offsets: range) -> tuple[jax.Array, jax.Array]:
        """`[block, offset, 1]`: the row among all examples' steps, and whether it is its own."""
        grid, i32 = (self.blocks, len(offsets), 1), np.int32
        block = lax.add(lax.broadcasted_iota(i32, grid, 0), lax.mul(tile, i32(self.blocks)))
        example = lax.div(block, i32(self.blocks_per_example))
        start = lax.mul(lax.rem(block, i32(self.blocks_per_example)), i32(self.hop))
        offset = lax.mul(lax.broadcasted_iota(i32, grid, 1), i32(offsets.step))
        step = lax.add(start, lax.add(offset, i32(offsets.start)))
        inside = lax.eq(step, lax.clamp(i32(0), step, i32(self.steps - 1)))
        inside = lax.bitwise_and(inside, lax.lt(example, i32(self.batch)))
        return lax.add(lax.mul(example, i32(self.steps)), step), inside

    def sweep(self, visit: Callable[[Any], Share], source: jax.Array) -> Share:
        """Joins the `[block, hop, bin, channel]` that `visit(tile)` gives, and sums its terms."""
        if self.count == 1:
            maps, total = visit(np.int32(0))
            return tuple(map(self._join, maps)), total
        traced = jax.jit(visit)  # Once, for its shapes and for the loop.

        def advance(tile: jax.Array, state: Share) -> Share:
            blocks, term = traced(tile)
            maps = tuple(
                lax.dynamic_update_index_in_dim(whole, part, tile, 0, allow_negative_indices=False)
                for whole, part in zip(state[0], blocks, strict=True)
            )
            return maps, jax.tree.map(lax.add, state[1], term)

        blocks, term = traced.eval_shape(np.int32(0))
        # Every value gets overwritten. Zeros depend on nothing, so XLA would fill all layers'
        # results at the start of the step and hold them; a value from `source` makes it wait.
        filler = lax.slice(source, (0,) * source.ndim, (1,) * source.ndim).reshape(())
        maps = tuple(lax.broadcast(filler.astype(b.dtype), (self.count, *b.shape)) for b in blocks)
        maps, total = lax.fori_loop(
            np.int32(0), np.int32(self.count), advance, (maps, _zeros(term))
        )
        return tuple(self._join(lax.collapse(x, 0, 2)) for x in maps), total

    def _join(self, blocks: jax.Array) -> jax.Array:
        x = blocks[: self.batch * self.blocks_per_example]
        return x.reshape(self.batch, -1, *x.shape[2:])[:, : self.steps * x.shape[1] // self.hop]
