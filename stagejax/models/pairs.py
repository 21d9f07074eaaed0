"""Maps that hold two steps side by side: `[batch, step / 2, bin, 2, channel]`.

In this layout a layer with kernel = stride = 2 is one matrix product, and moves no data. The
convolutions on either side read and write it at no cost, since they transpose anyway.
"""

import jax


def is_paired(x: jax.Array) -> bool:
    return x.ndim == 5


def plain_shape(x: jax.Array) -> tuple[int, ...]:
    """`(batch, step, bin, channel)` in either layout."""
    return x.shape[0], x.shape[1] * (2 if is_paired(x) else 1), x.shape[2], x.shape[-1]


def pair(x: jax.Array) -> jax.Array:
    """A paired map is left as it is."""
    return x if is_paired(x) else x.reshape(len(x), -1, 2, *x.shape[2:]).swapaxes(2, 3)


def unpair(x: jax.Array) -> jax.Array:
    """A plain map is left as it is."""
    return x.swapaxes(2, 3).reshape(plain_shape(x)) if is_paired(x) else x
