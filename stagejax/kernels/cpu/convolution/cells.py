"""The kernel of a convolution over 3 bins that reads an up-sampled map without building it.

Two bins make a cell, whose channels are those of both. The map before up-sampling has one position
a cell, and counts as zero at odd steps; one more tap then carries it to those. Along cells the
kernel has two terms: a cell's own, and that of the cell beside each of its bins.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# [term, bin read, bin written, place in the kernel]
_PLACES = np.zeros((2, 2, 2, 3), np.float32)
_PLACES[0, 0, 0, 1] = _PLACES[0, 1, 1, 1] = _PLACES[0, 0, 1, 0] = _PLACES[0, 1, 0, 2] = 1
_PLACES[1, 1, 0, 0] = _PLACES[1, 0, 1, 2] = 1


def _on_cells(kernel: jax.Array) -> jax.Array:
    """`[tap, 3, channel, feature]` to `[tap, term, bin, channel, bin * feature]`."""
    cells = jnp.einsum("nqrj,tjcf->tnqcrf", _PLACES, kernel, precision=lax.Precision.HIGHEST)
    return lax.collapse(cells, 4)


def _with_tap(kernel: jax.Array, first: bool) -> jax.Array:
    return jnp.pad(kernel, ((1, 0) if first else (0, 1), (0, 0), (0, 0), (0, 0)))


def for_whole(kernel: jax.Array) -> jax.Array:
    """For a map that has all the steps and bins."""
    return _with_tap(lax.collapse(_on_cells(kernel), 2, 4), first=True)


def for_halved(kernel: jax.Array, upsampling: jax.Array) -> jax.Array:
    """For the map that `upsampling[2, 2, its channel, channel]` would enlarge."""
    even, odd = jnp.einsum(
        "pqlc,tnqcf->ptnlf", upsampling, _on_cells(kernel), precision=lax.Precision.HIGHEST
    )
    return _with_tap(even, first=True) + _with_tap(odd, first=False)
