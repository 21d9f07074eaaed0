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

from stagejax.models.convolution.geometry import Maps

# A tile's own blocks of some maps, and its term of a sum (or None).
Share = tuple[Maps, Any]

_ROWS = lax.GatherDimensionNumbers((2,), collapsed_slice_dims=(0,), start_index_map=(0,))


def tile_count(items: int, wanted_per_tile: int) -> int:
    """If possible one that divides the items, which spares a copy of the result."""
    most = max(items // wanted_per_tile, 1)
    return next((n for n in range(most, most // 2, -1) if items % n == 0), most)


def _zeros(shapes: Any) -> Any:
    return jax.tree.map(lambda x: lax.full(x.shape, 0, x.dtype), shapes)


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

    def reader(self, maps: Maps, offsets: range, apart: bool = False) -> Callable[[Any], Maps]:
        """From a tile to float32 `[block, offset, bin, channel]`, zero beyond a block's example.

        With `apart`, reading is a pass of its own. XLA would fuse it with a transposition that
        follows, into a loop that does not vectorise and takes twice as long as the two passes.
        """
        tables = [x.reshape(self.batch * self.steps, -1) for x in maps]
        shapes = [(self.blocks, len(offsets), *x.shape[2:]) for x in maps]

        def read(tile: Any) -> Maps:
            row, inside = self._rows(tile, offsets)

            def gather(table: jax.Array, shape: tuple[int, ...]) -> jax.Array:
                x = lax.gather(table, row, _ROWS, (1, table.shape[1]), mode="clip")
                keep = lax.broadcast_in_dim(inside, x.shape, (0, 1, 2))
                return lax.select(keep, x, _zeros(x)).astype(np.float32).reshape(shape)

            return tuple(map(gather, tables, shapes))

        def never(tile: Any) -> Maps:
            return tuple(lax.full(shape, 0, np.float32) for shape in shapes)

        if not apart or self.count == 1:
            return read
        # Nothing is fused across a branch.
        return lambda tile: lax.cond(lax.ge(tile, np.int32(0)), read, never, tile)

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
        filler = lax.slice(source, (0,) * 4, (1,) * 4).reshape(())
        maps = tuple(lax.broadcast(filler.astype(b.dtype), (self.count, *b.shape)) for b in blocks)
        maps, total = lax.fori_loop(
            np.int32(0), np.int32(self.count), advance, (maps, _zeros(term))
        )
        return tuple(map(self._join, maps)), total

    def _join(self, tiles: jax.Array) -> jax.Array:
        rest, padded_steps = tiles.shape[-2:], self.blocks_per_example * self.hop
        rows = tiles.reshape(-1, *rest)[: self.batch * padded_steps]
        return rows.reshape(self.batch, padded_steps, *rest)[:, : self.steps]
