"""Convolution as a matrix product with each position's patch: for any kernel and small maps."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from stagejax.kernels.cpu.convolution.geometry import Maps, Walk, product, shift
from stagejax.kernels.cpu.convolution.tiles import Share, Tiling
from stagejax.kernels.cpu.pairs import plain_shape

_PATCH_VALUES = 2**20  # in a tile
_LEAST_POSITIONS = 1024
_FEW_TAPS = 5


def correlate(walk: Walk) -> Share:
    geometry = walk.geometry
    taps, spread, channels, features = geometry.kernel_shape
    batch, steps, bins, _ = plain_shape(walk.x[0])
    patch = taps * spread * channels
    tiling = Tiling(batch, steps, 1, -(-max(_PATCH_VALUES // patch, _LEAST_POSITIONS) // bins))
    offsets, whole = geometry.step_offsets, (jnp.concatenate(walk.x, -1),)
    # Taps read one by one vectorise better, but take longer to compile.
    run = 1 if tiling.count > 1 and taps <= _FEW_TAPS else taps
    readers = [tiling.reader(whole, offsets[i : i + run]) for i in range(0, taps, run)]
    partners = tiling.reader(walk.partners, range(1))

    def visit(tile: Any) -> Share:
        x = lax.concatenate([read(tile)[0] for read in readers], 1).swapaxes(1, 2)
        x = lax.concatenate([shift(x, offset, 1) for offset in geometry.bin_offsets], 3)
        x = x.reshape(-1, patch)
        maps: Maps = ()
        if walk.kernel is not None:
            y = product(x, walk.kernel.reshape(patch, features), (1, 0))
            maps = walk.finish(y.reshape(-1, 1, bins, features))
        if not walk.partners:
            return maps, None
        partner = lax.concatenate(partners(tile), 3)
        return maps, product(partner.reshape(-1, features), x, (0, 0))

    maps, total = tiling.sweep(visit, walk.x[0])
    return maps, None if total is None else total.T.reshape(geometry.kernel_shape)
