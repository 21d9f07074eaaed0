"""What passes between layers: a map `[batch, step, bin, channel]` in some kernel's own layout."""

import abc
from typing import Any, NamedTuple

import flax.struct
import jax
import jax.numpy as jnp

from stagejax.kernels.activations import Activation

EPSILON = 1e-3  # of batch norm; Keras's


class Map(flax.struct.PyTreeNode, abc.ABC):
    """Every kernel returns one, so a model that forgets `array` fails on all platforms alike.

    A layout overrides the operations that it can do without leaving itself.
    """

    @abc.abstractmethod
    def array(self) -> jax.Array:
        """`[batch, step, bin, channel]`."""

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """That of the array."""

    @property
    def dtype(self) -> Any:
        return jax.tree.leaves(self)[0].dtype

    def apply(self, function: Activation) -> "Map":
        """`function` must act on each value by itself."""
        return Plain(function(self.array()))

    def astype(self, dtype: Any) -> "Map":
        return self if self.dtype == dtype else self.apply(lambda x: x.astype(dtype))

    def scaled(self, factors: jax.Array) -> "Map":
        """By `factors[batch, channel]`."""
        return Plain((self.array() * factors[:, None, None]).astype(self.dtype))

    def max_pool(self) -> "Map":
        """Over pairs of steps; an odd last one is dropped."""
        x = self.array()
        pairs = x[:, : x.shape[1] // 2 * 2].reshape(len(x), -1, 2, *x.shape[2:])
        return Plain(larger(*jnp.unstack(pairs, axis=2)))

    def __add__(self, other: "Map | jax.Array") -> "Map":
        return Plain(self.array() + array(other))


class Plain(Map):
    values: jax.Array

    def array(self) -> jax.Array:
        return self.values

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape


def array(x: Map | jax.Array) -> jax.Array:
    """A layer's output as an ordinary array. An array is left as it is."""
    return x.array() if isinstance(x, Map) else x


def as_map(x: Map | jax.Array) -> Map:
    return x if isinstance(x, Map) else Plain(jnp.asarray(x))


def larger(first: jax.Array, second: jax.Array) -> jax.Array:
    """In a tie the first gets all of the gradient, as in Keras's pooling."""
    return jnp.where(first >= second, first, second)


class Norm(NamedTuple):
    """A batch norm's float32 `[channel]` vectors.

    If `measuring`, the batch's own moments replace `mean` and `var`, over all of `axis_name`.
    """

    scale: jax.Array
    bias: jax.Array
    mean: jax.Array
    var: jax.Array
    measuring: bool
    axis_name: str | None


class Normalized(NamedTuple):
    """A batch norm's result, and the moments that it used."""

    map: Map
    mean: jax.Array
    var: jax.Array
