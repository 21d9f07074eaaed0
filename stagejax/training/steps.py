"""Several training steps as one program, so that the host's work for a call is shared by all."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from stagejax.data.pipeline import Batch
from stagejax.runtime.devices import AXIS
from stagejax.training.step import Controls, Metrics, TrainState


class Taken(NamedTuple):
    """What a call reports: the flags that any host raised, and the metrics of each batch."""

    halted: Any
    save: Any
    metrics: Metrics


def take_steps(
    step: Callable,
    state: TrainState,
    block: Batch,
    controls: Controls,
    span: jax.Array,
    flags: jax.Array,
) -> tuple[TrainState, Taken]:
    """Applies `step` to a block's batches from `span[0]` to before `span[1]`, each at its rate.

    A block has its batches one after another along the rows, as XLA would copy it whole to get rid
    of an axis of length 1. The span is traced, so a call can end at any step without another
    compilation. The `flags` (halt, save) of any device count for all, so that hosts act at the same
    step. A call that is halted leaves the state as it is.
    """
    (halted, save), rates = jax.lax.psum(flags, AXIS) > 0, controls.learning_rate
    rows = len(block.labels) // len(rates)

    def one(n: Any, carry: tuple[TrainState, Metrics]) -> tuple[TrainState, Metrics]:
        batch = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, n * rows, rows), block)
        state, metrics = step(carry[0], batch, controls._replace(learning_rate=rates[n]))
        return state, jax.tree.map(lambda column, x: column.at[n].set(x), carry[1], metrics)

    empty = Metrics(*(jnp.zeros_like(rates) for _ in Metrics._fields))
    if len(rates) == 1:  # Inside a loop, a long step on a CPU takes more time and memory.
        after, metrics = one(0, (state, empty))
        state = jax.tree.map(functools.partial(jnp.where, halted), state, after)
    else:
        last = jnp.where(halted, span[0], span[1])
        state, metrics = jax.lax.fori_loop(span[0], last, one, (state, empty))
    return state, Taken(halted, save, metrics)
