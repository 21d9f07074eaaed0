"""Maps that hold two steps side by side: `[batch, step / 2, bin, 2, channel]`.

In this layout a layer with kernel = stride = 2 is one matrix product, and moves no data. The
convolutions on either side read and write it at no cost, since they transpose anyway.
"""

import abc

import jax

from stagejax.kernels.activations import Activation
from stagejax.kernels.cpu.rows import scaled, through_rows
from stagejax.kernels.maps import Map, Plain, array


class Unpaired(Plain):
    def apply(self, function: Activation) -> Map:
        return Unpaired(function(self.values))

    def scaled(self, factors: jax.Array) -> Map:
        return Unpaired(scaled(self.values, factors))

    def max_pool(self) -> Map:
        return Unpaired(through_rows(lambda x: Plain(x).max_pool().array())(self.values))

    def __add__(self, other: Map | jax.Array) -> Map:
        return Unpaired(self.values + array(other))


class Paired(Map):
    values: jax.Array

    def array(self) -> jax.Array:
        return unpair(self.values)

    @property
    def shape(self) -> tuple[int, ...]:
        return plain_shape(self.values)

    def apply(self, function: Activation) -> Map:
        return Paired(function(self.values))

    def scaled(self, factors: jax.Array) -> Map:
        return Paired(scaled(self.values, factors))


class Lazy(Map):
    """Computed only when it is read, since some readers can do without."""

    @abc.abstractmethod
    def held(self) -> jax.Array:
        """Plain or paired."""

    def array(self) -> jax.Array:
        return unpair(self.held())

    def scaled(self, factors: jax.Array) -> Map:
        return holding(scaled(self.held(), factors))


def held(x: Map) -> jax.Array:
    """A paired or a plain array, whichever takes no work."""
    if isinstance(x, Lazy):
        return x.held()
    return x.values if isinstance(x, Paired) else x.array()


def holding(x: jax.Array) -> Map:
    return Paired(x) if is_paired(x) else Unpaired(x)


def is_paired(x: jax.Array) -> bool:
    return x.ndim == 5


def plain_shape(x: jax.Array) -> tuple[int, ...]:
    """`(batch, step, bin, channel)` in either layout."""
    return unpaired_shape(x.shape)


def unpaired_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[0], shape[1] * (2 if len(shape) == 5 else 1), shape[2], shape[-1]


def pair(x: jax.Array) -> jax.Array:
    """A paired map is left as it is."""
    return x if is_paired(x) else x.reshape(len(x), -1, 2, *x.shape[2:]).swapaxes(2, 3)


def unpair(x: jax.Array) -> jax.Array:
    """A plain map is left as it is."""
    return x.swapaxes(2, 3).reshape(plain_shape(x)) if is_paired(x) else x
