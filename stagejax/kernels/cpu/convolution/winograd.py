"""Convolution along steps by Winograd's method, for short kernels over many channels.

A window of 8 steps gives `9 - taps` results for 8 products over channels, where the direct sum
takes `taps` for each result. Longer windows would save more, and round worse.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stagejax.kernels.cpu.convolution.geometry import Maps, Walk
from stagejax.kernels.cpu.convolution.tiles import Share, Tiling
from stagejax.kernels.cpu.products import product

_WINDOW = 8
_TILE_VALUES = 2**20


@functools.cache
def matrices(taps: int, window: int) -> tuple[np.ndarray, ...]:
    """Window to points, points to block, and kernel to points."""
    angles = np.arange(window)[:, None] * np.pi / window

    def powers(count: int) -> np.ndarray:
        """Evaluates a polynomial at the angles' tangents, scaled so that one may be infinite."""
        return np.sin(angles) ** np.arange(count) * np.cos(angles) ** np.arange(count)[::-1]

    exact = np.linalg.inv(powers(window)).T, powers(window + 1 - taps).T, powers(taps)
    return tuple(matrix.astype(np.float32) for matrix in exact)


def _at_points(matrix: np.ndarray, windows: Maps) -> jax.Array:
    """`[block, step, bin, channel]` to `[point, block * bin, channel]`."""
    x = jnp.concatenate(windows, 3).astype(np.float32)  # The method would magnify any rounding.
    return lax.collapse(product(matrix, x.swapaxes(0, 1), (1, 0)), 1, 3)


def mixer_gradient(x: jax.Array, dy: jax.Array) -> jax.Array:
    """`[point, channel, feature]`, from both at the points."""
    # XLA's fast product needs the transposition done, and a concatenation keeps it apart.
    x = lax.concatenate([half.swapaxes(1, 2) for half in jnp.array_split(x, 2)], 0)
    return product(x, dy, (2, 1), batched=True)


def correlate(walk: Walk) -> Share:
    geometry = walk.geometry
    taps, _, channels, features = geometry.kernel_shape
    batch, steps, bins = geometry.size
    analysis, synthesis, evaluation = matrices(taps, _WINDOW)
    hop, first = len(synthesis), geometry.step_offsets[0]
    blocks = max(_TILE_VALUES // (_WINDOW * max(channels, features)), 1024)
    tiling = Tiling(batch, steps, hop, -(-blocks // bins))
    windows = tiling.reader(walk.x, range(first, first + _WINDOW))
    partners = tiling.reader(walk.partners, range(hop), once=True)
    mixer = None if walk.kernel is None else product(evaluation, walk.kernel[:, 0], (1, 0))

    def visit(tile: Any) -> Share:
        x = _at_points(analysis, windows(tile))
        maps: Maps = ()
        if mixer is not None:
            y = product(synthesis, product(x, mixer, (2, 1), batched=True), (1, 0))
            maps = walk.finish(y.reshape(hop, -1, bins, features).swapaxes(0, 1))
        if not walk.partners:
            return maps, None
        return maps, mixer_gradient(x, _at_points(synthesis.T, partners(tile)))

    maps, total = tiling.sweep(visit, walk.x[0])
    return maps, None if total is None else product(evaluation, total, (0, 0))[:, None]
