"""Convolution as the direct sum, which takes the least compiling.

The maps come from XLA's own convolution. It runs at the machine's rate if its last spatial axis is
long and it has some dozens of features, so steps take the place of a single bin, and few features
are computed for several steps at once. Its kernel gradient is slow, so that is a matrix product
with each position's patch.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stagejax.kernels.cpu.bits import rounded
from stagejax.kernels.cpu.convolution.geometry import Maps, Walk, shift
from stagejax.kernels.cpu.convolution.tiles import Share, Tiling
from stagejax.kernels.cpu.pairs import plain_shape, unpair
from stagejax.kernels.cpu.products import over_rows, product
from stagejax.kernels.toeplitz import block_toeplitz, rows_read

_FEATURES = 32  # in a row, at least
_LONG_KERNEL = 8
_NARROWING = 16  # channels to a feature, from which one wide product for all taps is faster
_FEW_POSITIONS = 4096  # not worth a larger kernel
_PATCH_VALUES, _LEAST_POSITIONS = 2**20, 1024  # in a tile
_SHARES = 8  # that a tile's product can be cut into


def correlate(walk: Walk) -> Share:
    maps: Maps = ()
    if walk.kernel is not None:
        channels = [part.shape[-1] for part in walk.x]
        maps = tuple(
            _sum(walk, lax.split(kernel, channels, 2))
            for kernel in lax.split(walk.kernel, walk.geometry.widths, 3)
        )
    return maps, _gradient(walk) if walk.partners else None


def _folds(walk: Walk, features: int) -> tuple[int, int]:
    """How many steps make a row of the input, and one of the result."""
    batch, steps, bins = walk.geometry.size
    offsets = walk.geometry.step_offsets
    if bins > 1 or offsets.step > 1 or batch * steps < _FEW_POSITIONS:
        return 1, 1
    fold = math.gcd(steps, 1 << (-(-_FEATURES // features) - 1).bit_length())
    return fold if len(offsets) >= _LONG_KERNEL else 1, fold


def _in_rows(x: jax.Array, fold: int) -> jax.Array:
    batch, steps, bins, _ = plain_shape(x)
    return unpair(x).reshape(batch, steps // fold, bins, -1)


def _sum(walk: Walk, kernels: Sequence[jax.Array]) -> jax.Array:
    """Of each part's convolution with its kernel, so that the parts need not be joined."""
    batch, steps, bins = walk.geometry.size
    given, wanted = _folds(walk, kernels[0].shape[3])
    hop, across = wanted // given, walk.geometry.bin_offsets

    def convolve(x: jax.Array, kernel: jax.Array) -> jax.Array:
        kernel, rows = block_toeplitz(kernel, walk.geometry.step_offsets, 1, given, wanted)
        x = _in_rows(x, given).astype(np.float32)
        axes = [(hop, (-rows[0], rows[-1] + 1 - hop), rows.step), (1, (-across[0], across[-1]), 1)]
        if bins == len(across) == 1:
            x = x.reshape(batch, 1, -1, x.shape[3])
            kernel = kernel.reshape(1, -1, *kernel.shape[2:])
            axes.reverse()
        strides, padding, dilation = zip(*axes, strict=True)
        names = "NHWC", "HWIO", "NHWC"
        return lax.conv_general_dilated(x, kernel, strides, padding, None, dilation, names)

    def tap_by_tap(x: jax.Array, kernel: jax.Array) -> jax.Array:
        terms = product(x.reshape(batch, steps, -1).astype(np.float32), kernel[:, 0], (2, 1))
        offsets = enumerate(walk.geometry.step_offsets)
        return functools.reduce(lax.add, [shift(terms[:, :, n], by, 1) for n, by in offsets])

    _, spread, channels, features = kernels[0].shape
    narrowing = bins == spread == 1 and channels >= _NARROWING * features
    y = functools.reduce(lax.add, map(tap_by_tap if narrowing else convolve, walk.x, kernels))
    return rounded(y, walk.x[0].dtype).reshape(batch, steps, bins, -1)


def _gradient(walk: Walk) -> jax.Array:
    geometry = walk.geometry
    taps, spread, channels, features = geometry.kernel_shape
    batch, steps, bins = walk.geometry.size
    given, wanted = _folds(walk, features)
    rows = rows_read(geometry.step_offsets, 1, given, wanted)
    patch = len(rows) * spread * given * channels
    blocks = -(-max(_PATCH_VALUES // patch, _LEAST_POSITIONS) // bins)
    tiling = Tiling(batch, steps // given, wanted // given, blocks, _SHARES)
    windows = tiling.reader(tuple(_in_rows(x, given) for x in walk.x), rows)
    partners = Tiling(batch, steps // wanted, 1, blocks, _SHARES).reader(
        tuple(_in_rows(x, wanted) for x in walk.partners), range(1), once=True
    )

    def visit(tile: Any) -> Share:
        patches = [
            lax.concatenate([shift(x.swapaxes(1, 2), n, 1) for n in geometry.bin_offsets], 3)
            for x in windows(tile)
        ]
        others = [lax.collapse(x, 0, 3) for x in partners(tile)]
        return (), [[over_rows(lax.collapse(x, 0, 2), y) for y in others] for x in patches]

    def unfolded(total: jax.Array) -> jax.Array:
        total = total.reshape(len(rows), spread, -1, total.shape[1])
        shape = taps, spread, total.shape[2] // given, total.shape[3] // wanted
        return jax.linear_transpose(
            lambda kernel: block_toeplitz(kernel, geometry.step_offsets, 1, given, wanted)[0],
            jax.ShapeDtypeStruct(shape, np.float32),
        )(total)[0]

    _, totals = tiling.sweep(visit, walk.x[0])
    return jnp.block([list(map(unfolded, row)) for row in totals])
