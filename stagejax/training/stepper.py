"""The state on the devices, with the compiled program that advances it."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from flax import serialization, traverse_util
from ml_collections import ConfigDict

from stagejax.data.normalization import Normalization
from stagejax.data.pipeline import Batch, TrainingBatches
from stagejax.runtime import cpu, hosts
from stagejax.runtime.devices import Devices, map_steps
from stagejax.runtime.mesh import Mesh
from stagejax.training.step import (
    Controls,
    Learner,
    TrainState,
    initial_state,
    state_shapes,
    train_step,
)
from stagejax.training.steps import Taken, take_steps

_MOST_STEPS_PER_CALL = 8  # which leaves the host's work for a call under a tenth of an Olsen step
# Input values that a device takes in one call. They bound its memory, and the wait for a stop.
_ACCELERATOR_VALUES, _CPU_VALUES = 2**25, 2**17


def steps_per_call(train: ConfigDict, learner: Learner, mesh: Mesh, platform: str) -> int:
    """Returns the config's number, or else as many steps as are soon over on such a device."""
    values = mesh.rows * math.prod(learner.segment_shape) // mesh.time
    fitting = (_CPU_VALUES if platform == "cpu" else _ACCELERATOR_VALUES) // values
    return train.steps_per_call or min(max(fitting, 1), _MOST_STEPS_PER_CALL)


class Stepper:
    """Holds the train state for `train`, `bench` and the rate finder, and applies `step` to it."""

    state: TrainState

    def __init__(
        self,
        config: ConfigDict,
        devices: Devices,
        normalization: Normalization,
        step: Callable = train_step,
    ) -> None:
        self.learner = learner = Learner.from_config(config)
        self.mesh = mesh = learner.mesh(config.train, devices.total, hosts.count())
        self.devices = devices = devices.first(mesh.devices)
        self.steps_per_call = steps_per_call(config.train, learner, mesh, devices.platform)
        self.shards = mesh.shards(hosts.index(), learner.segment_shape[0])
        self._constants = devices.replicate((np.uint32(config.seed), normalization.arrays()))
        self._call = self._program = _program(step, learner, mesh, devices)
        if devices.platform == "cpu":
            self._call = cpu.one_call_at_a_time(self._program, across_hosts=mesh.hosts > 1)

    def start(self, weights: dict[tuple[str, ...], Any] | None = None) -> None:
        """Begins with random weights, except for those given by their paths."""
        state = jax.device_get(initial_state(self.learner, np.asarray(self._constants[0])))
        flat = traverse_util.flatten_dict(state.variables) | (weights or {})
        variables = traverse_util.unflatten_dict(flat)
        # The average is a copy: the step is donated its buffers, and cannot be given one twice.
        average = state.average and jax.tree.map(np.copy, variables)
        self.state = self.devices.replicate(
            TrainState(state.step, variables, state.optimizer, average)
        )

    def load(self, stored: dict[str, Any]) -> None:
        state = serialization.from_state_dict(state_shapes(self.learner), stored)
        self.state = self.devices.replicate(state)

    def store(self) -> dict[str, Any]:
        return serialization.to_state_dict(jax.device_get(self.state))

    def blocks(self, batches: TrainingBatches, steps: range) -> Iterator[Batch]:
        """Yields the batches of `steps_per_call` steps at a time, each shard on its device."""
        return map(self.devices.stack, batches.blocks(steps, self.steps_per_call, self.shards))

    def compile(self, block: Batch) -> None:
        self._program.lower(*self._arguments(block, 0, [], [False, False])).compile()  # type: ignore[attr-defined]

    def advance(
        self,
        block: Batch,
        first: int,
        rates: Sequence[float],
        halt: bool = False,
        save: bool = False,
    ) -> Taken:
        """Starts a step for each learning rate, from a block's batch `first` on, and returns."""
        self.state, taken = self._call(*self._arguments(block, first, rates, [halt, save]))
        return taken

    def _arguments(
        self, block: Batch, first: int, rates: Sequence[float], flags: list[bool]
    ) -> tuple:
        span = np.array([first, first + len(rates)], np.int32)
        padded = np.zeros(self.steps_per_call, np.float32)
        padded[slice(*span)] = rates
        return (
            self.state,
            block,
            Controls(padded, *self._constants),
            span,
            np.array([flags] * len(self.shards), np.int32),
        )


@functools.lru_cache(16)  # a sweep has one for each device of a host
def _program(step: Callable, learner: Learner, mesh: Mesh, devices: Devices) -> Callable:
    one = functools.partial(step, learner, mesh)
    return map_steps(functools.partial(take_steps, one), devices.everywhere)
