"""A large map as long rows, over which a pass vectorises whatever the number of channels."""

import functools
import math
from collections.abc import Callable
from typing import Any

import flax.struct
import jax
import jax.numpy as jnp
from jax import lax

from stagejax.kernels.cpu.bits import rounded
from stagejax.kernels.cpu.fences import apart

_ROW_VALUES = 1024
_SMALL, _LARGE = 2**18, 3_000_000  # values


def is_small(x: jax.Array) -> bool:
    """Whether the passes over it are too short to earn back the compiling of any trick."""
    return x.size < _SMALL


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether a pass over it costs more than folding one layer's weights into the next."""
    return math.prod(shape) >= _LARGE


def _repeats(x: jax.Array) -> int:
    """How many positions' channels make a row."""
    channels = x.shape[-1]
    if is_small(x) or 4 * channels > _ROW_VALUES:
        return 1
    return math.gcd(x.size // channels, 2 ** int(math.log2(_ROW_VALUES // channels)))


def rows(x: jax.Array) -> jax.Array:
    """`[row, position * channel]`."""
    return x.reshape(-1, _repeats(x) * x.shape[-1])


def along_rows(x: jax.Array, *vectors: jax.Array) -> Any:
    """Each `[channel]` vector repeated along a row of `x`."""
    return vectors if _repeats(x) == 1 else jnp.unstack(_repeated(jnp.stack(vectors), _repeats(x)))


def _repeated(vectors: jax.Array, repeats: int) -> jax.Array:
    # As a product: XLA would fuse a broadcast into the pass over the map, and not vectorise it.
    repeat = jnp.tile(jnp.eye(vectors.shape[1]), repeats)
    return lax.dot(vectors, repeat, precision=lax.Precision.HIGHEST)


def channel_sums(channels: int, values: jax.Array) -> jax.Array:
    """Of a map's rows."""
    return values.sum(0, jnp.float32).reshape(-1, channels).sum(0)


def biased(x: jax.Array, bias: jax.Array) -> jax.Array:
    return rounded(rows(x) + along_rows(x, bias)[0], x.dtype).reshape(x.shape)


def scaled(x: jax.Array, factors: jax.Array) -> jax.Array:
    """By `factors[example, channel]`."""
    repeats = math.gcd(_repeats(x), x.size // factors.size)
    factors = factors if repeats == 1 else _repeated(factors, repeats)
    y = x.reshape(len(x), -1, factors.shape[1]) * factors[:, None]
    return rounded(y, x.dtype).reshape(x.shape)


class _Packed(flax.struct.PyTreeNode):
    values: jax.Array
    shape: tuple[int, ...] = flax.struct.field(pytree_node=False)


def _packed(tree: Any, matrix: Callable) -> Any:
    return jax.tree.map(lambda x: x if is_small(x) else _Packed(matrix(x), x.shape), tree)


def _unpacked(tree: Any) -> Any:
    def packed(x: Any) -> bool:
        return isinstance(x, _Packed)

    return jax.tree.map(
        lambda x: x.values.reshape(x.shape) if packed(x) else x, tree, is_leaf=packed
    )


def through_rows(function: Callable) -> Callable:
    """Fences `function` off, and hands it large maps as rows.

    All that acts on single values between two such functions then takes one pass, over rows.
    """

    @apart
    def run(given: Any) -> Any:
        # With an axis of length 1 XLA would choose another layout, and copy the map into it.
        return _packed(function(*_unpacked(given)), jnp.squeeze)

    @functools.wraps(function)
    def call(*arrays: Any) -> Any:
        if all(map(is_small, jax.tree.leaves(arrays))):
            return function(*arrays)
        return _unpacked(run(_packed(arrays, rows)))

    return call
