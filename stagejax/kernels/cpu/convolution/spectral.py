"""Convolution along steps by overlap-save, in about a third of the direct sum's operations.

A block's window of steps is multiplied by a Fourier matrix. At each frequency, one real matrix then
mixes channels, neighbouring bins, and real and imaginary parts. Another Fourier matrix leads back
to the block's steps. The frequencies are odd multiples of half a cycle a window, so that none is
purely real and all are treated alike.

Inside a tile the axes are `[step or frequency, channel, block, bin]`, which lets the three products
follow one another with no transposition between them.
"""

import functools
import math
from typing import Any

import jax
import numpy as np
from jax import lax

from stagejax.kernels.cpu.bits import as_bits, from_bits, rounded
from stagejax.kernels.cpu.convolution.geometry import Geometry, Maps, Walk, shift
from stagejax.kernels.cpu.convolution.tiles import Share, Tiling
from stagejax.kernels.cpu.fences import apart
from stagejax.kernels.cpu.products import product

# Longer blocks take more of transforming and less of mixing, which on cells is the larger part.
HOP, _HOP_ON_CELLS = 32, 64

# Of a tile: columns times channels and features. Smaller ones spend more of their time passing
# from one core's cache to another's.
_TILE_VALUES, _MOST_COLUMNS = 260_000, 4096
_PANEL = 64  # columns that XLA's fastest product takes at a time


@functools.cache
def _matrices(hop: int, taps: int) -> tuple[np.ndarray, ...]:
    """Window to spectrum, spectrum to block, and [frequency, 2, 2, tap]: each tap's rotation."""
    frequencies = (hop + taps) // 2
    window = np.arange(2 * frequencies)
    angles = np.outer(np.arange(frequencies) + 0.5, window) * np.pi / frequencies
    cos, sin = np.cos(angles), np.sin(angles)
    analysis = np.stack([cos, -sin], 1).reshape(len(window), -1)
    synthesis = analysis[:, :hop].T / frequencies
    rotation = np.stack([np.stack([cos, -sin], 1), np.stack([sin, cos], 1)], 1)[..., :taps]
    return tuple(matrix.astype(np.float32) for matrix in (analysis, synthesis, rotation))


def _spectrum(matrix: np.ndarray, windows: Maps, bins: int) -> jax.Array:
    """`[block, step, bin, channel]` to `[frequency, 2 * channel, block, bin]`."""
    blocks, steps = windows[0].shape[:2]
    parts = [as_bits(x).reshape(blocks, steps, bins, -1).transpose(1, 3, 0, 2) for x in windows]
    x = from_bits(lax.concatenate(parts, 1))
    y = rounded(_transform(matrix.astype(x.dtype), x), x.dtype)
    return y.reshape(len(matrix) // 2, -1, blocks, bins)


@apart
def _transform(matrix: jax.Array, x: jax.Array) -> jax.Array:
    return product(matrix, x.reshape(matrix.shape[1], -1), (1, 0))


@apart
def _mix(mixer: jax.Array, x: jax.Array) -> jax.Array:
    return product(mixer, lax.collapse(x, 2), (2, 1), batched=True)


def _beside(geometry: Geometry, x: jax.Array, offset: int) -> jax.Array:
    """A spectrum's values `offset` bins on."""
    if not (geometry.cells and offset):
        return shift(x, offset, 3)
    # A quarter of the axis is one bin's real or imaginary parts.
    quarter = lax.div(lax.broadcasted_iota(np.int32, x.shape, 1), np.int32(x.shape[1] // 4))
    first = lax.eq(lax.rem(quarter, np.int32(2)), np.int32(0))
    return lax.select(first, shift(x, -offset, 3), shift(x, offset, 3))


def _mixer_gradient(x: jax.Array, partner: jax.Array) -> jax.Array:
    @apart
    def multiply(a: jax.Array, b: jax.Array) -> jax.Array:
        return product(lax.collapse(a, 2), lax.collapse(b, 2), (2, 2), batched=True)

    # The second operand gets transposed, so it should be the smaller.
    return multiply(partner, x).swapaxes(1, 2) if x.size < partner.size else multiply(x, partner)


def correlate(walk: Walk) -> Share:
    geometry = walk.geometry
    taps, spread, channels, features = geometry.kernel_shape
    batch, steps, bins = geometry.size
    hop, dtype = min(_HOP_ON_CELLS if geometry.cells else HOP, steps), walk.x[0].dtype
    analysis, synthesis, rotation = _matrices(hop, taps)
    frequencies = len(rotation)
    window = range(geometry.step_offsets[0], geometry.step_offsets[0] + 2 * frequencies)
    columns = min(_TILE_VALUES // (channels + features), _MOST_COLUMNS)
    unit = _PANEL // math.gcd(_PANEL, bins)
    tiling = Tiling(batch, steps, hop, -(-columns // bins), unit)

    # Neighbouring bins are stacked before the product or summed after it, whichever moves less.
    stack_bins = bool(walk.partners) or channels < features
    stack_bins = geometry.cells == "channels" if geometry.cells else stack_bins
    mixer = None
    if walk.kernel is not None:
        # [frequency, 2, 2, spread, channel, feature]
        mixer = product(rotation, walk.kernel, (3, 0))
        mixer = lax.transpose(mixer, (0, 1, 5, 3, 2, 4) if stack_bins else (0, 3, 1, 5, 2, 4))
        mixer = mixer.reshape(frequencies, -1, 2 * channels * (spread if stack_bins else 1))
        mixer = mixer.astype(dtype)

    windows = tiling.reader(walk.x, window)
    partners = tiling.reader(walk.partners, range(hop), once=True)

    def visit(tile: Any) -> Share:
        x = _spectrum(analysis, windows(tile), bins)
        if stack_bins:
            shifted = [_beside(geometry, as_bits(x), offset) for offset in geometry.bin_offsets]
            x = from_bits(lax.concatenate(shifted, 1))
        maps: Maps = ()
        if mixer is not None:
            y = _mix(mixer, x).reshape(frequencies, -1, tiling.blocks, bins)
            if not stack_bins:
                terms = zip(
                    lax.split(y, [2 * features] * spread, 1), geometry.bin_offsets, strict=True
                )
                y = functools.reduce(lax.add, [_beside(geometry, *term) for term in terms])
            y = _transform(synthesis.astype(dtype), rounded(y, dtype))
            y = y.reshape(hop, features, tiling.blocks, bins)
            maps = (walk.reader(y),) if walk.reader else walk.finish(y.transpose(2, 0, 3, 1))
        if not walk.partners:
            return maps, None
        return maps, _mixer_gradient(x, _spectrum(synthesis.T, partners(tile), bins))

    maps, total = tiling.sweep(visit, walk.x[0])
    if total is None:
        return maps, None
    total = total.reshape(frequencies, spread, 2, channels, 2, features).transpose(0, 4, 2, 1, 3, 5)
    total = total.reshape(4 * frequencies, spread, channels, features)
    return maps, product(rotation.reshape(-1, taps).T, total, (1, 0))
