"""Convolution of three taps along steps as one product with a banded matrix, for few channels.

Such a layer's time goes into moving data. A row of several steps needs only one more from each
side, so its patch is hardly larger than itself, and the whole map can be taken at once.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stagejax.kernels.cpu.convolution.geometry import Maps, Walk, product
from stagejax.kernels.cpu.convolution.tiles import Share
from stagejax.kernels.cpu.pairs import plain_shape

_HOPS = (16, 8, 4, 2, 1)
_ROW = 64  # values; beyond it the band's zeros cost more than the smaller patches save


def correlate(walk: Walk) -> Share:
    taps, _, channels, features = walk.geometry.kernel_shape
    batch, steps, _, _ = plain_shape(walk.x[0])
    hop = math.gcd(steps, next(n for n in _HOPS if n == 1 or n * min(channels, features) <= _ROW))
    # [tap, step of the patch, step of the row]
    band = np.stack([np.eye(hop + 2, hop, -tap, np.float32) for tap in range(taps)])

    def rows(maps: Maps) -> jax.Array:
        return jnp.concatenate(maps, -1).astype(np.float32).reshape(batch, steps // hop, -1)

    x = rows(walk.x)
    # Summed, the row and the ends of its neighbours take one pass. A concatenation takes three.
    terms = [
        lax.pad(x, np.float32(0), ((0, 0, 0), (-i, i, 0), (channels + by, channels - by, 0)))
        for i, by in ((-1, -x.shape[2]), (0, 0), (1, x.shape[2]))
    ]
    patches = lax.collapse(terms[0] + terms[1] + terms[2], 0, 2)
    maps: Maps = ()
    if walk.kernel is not None:
        matrix = product(band, walk.kernel[:, 0], (0, 0)).swapaxes(1, 2)
        y = product(patches, matrix.reshape(-1, hop * features), (1, 0))
        maps = walk.finish(y.reshape(batch, steps, 1, features))
    if not walk.partners:
        return maps, None
    total = product(lax.collapse(rows(walk.partners), 0, 2), patches, (0, 0))
    total = total.reshape(hop, features, hop + 2, channels).transpose(2, 0, 3, 1)
    return maps, product(band.reshape(taps, -1), lax.collapse(total, 0, 2), (1, 0))[:, None]
