"""Tells `vmap` that a network takes its batch in one piece."""

from collections.abc import Callable
from typing import Any

import jax
from jax.custom_batching import custom_vmap, sequential_vmap


def per_example(apply: Callable[[Any, jax.Array], jax.Array]) -> Callable:
    """Returns `apply(variables, batch)` as a function of the variables and one example.

    The kernels choose their layouts and tiles by the size of the batch, which `vmap` would hide. So
    examples that are mapped over reach `apply` together. Sets of weights take turns, in the memory
    of one: mapped, their convolutions would become grouped ones, which are slow.
    """
    batched = sequential_vmap(jax.jit(apply, inline=True))

    @custom_vmap
    def one(variables: Any, example: jax.Array) -> jax.Array:
        return batched(variables, example[None])[0]

    @one.def_vmap
    def many(_size: int, mapped: list, variables: Any, examples: jax.Array) -> tuple:
        if not any(jax.tree.leaves(mapped[0])):
            return batched(variables, examples), True
        axes = jax.tree.map(lambda is_mapped: 0 if is_mapped else None, tuple(mapped))
        return jax.vmap(lambda v, x: batched(v, x[None])[0], axes)(variables, examples), True

    return one
