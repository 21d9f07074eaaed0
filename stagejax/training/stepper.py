"""The state on the devices, with the compiled step that advances it."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from flax import serialization, traverse_util

from stagejax.data.normalization import Normalization
from stagejax.data.pipeline import Batch
from stagejax.runtime.allocator import release_old_scratch
from stagejax.runtime.devices import Devices, map_step
from stagejax.training.step import (
    Controls,
    Learner,
    TrainState,
    initial_state,
    state_shapes,
    train_step,
)

_LONG_STEP_S = 1.0  # a shorter one has too little scratch memory to be worth releasing


class Stepper:
    """What `train`, `bench` and the rate finder all drive."""

    state: TrainState

    def __init__(
        self, learner: Learner, devices: Devices, seed: int, normalization: Normalization
    ) -> None:
        self._learner, self._devices = learner, devices
        self._seed, self._normalization = np.uint32(seed), normalization.arrays()
        self._flags = [devices.split(np.full(len(devices.local), n, np.int32)) for n in (0, 1)]
        self._mapped = _mapped(learner, devices)
        self._queued_s = math.inf

    def start(self, weights: dict[tuple[str, ...], Any] | None = None) -> None:
        """From random weights, except for those given by their paths."""
        state = jax.device_get(initial_state(self._learner, self._seed))
        flat = traverse_util.flatten_dict(state.variables) | (weights or {})
        variables = traverse_util.unflatten_dict(flat)
        # The average is a copy: the step is donated its buffers, and cannot be given one twice.
        average = state.average and jax.tree.map(np.copy, variables)
        self.state = self._devices.replicate(
            TrainState(state.step, variables, state.optimizer, average)
        )

    def load(self, stored: dict[str, Any]) -> None:
        state = serialization.from_state_dict(state_shapes(self._learner), stored)
        self.state = self._devices.replicate(state)

    def store(self) -> dict[str, Any]:
        return serialization.to_state_dict(jax.device_get(self.state))

    def compile(self, batch: Batch) -> None:
        self._mapped.lower(*self._arguments(batch, 0.0, False)).compile()  # type: ignore[attr-defined]

    def step(self, batch: Batch, learning_rate: float, stop: bool = False) -> dict[str, jax.Array]:
        """Starts a step and returns its metrics without waiting for them."""
        on_cpu = self._devices.local[0].platform == "cpu"
        if on_cpu:
            # It takes a step's scratch memory as the step is queued, not when it starts.
            jax.block_until_ready(self.state.step)
        previous_s, self._queued_s = self._queued_s, time.monotonic()
        self.state, metrics = self._mapped(*self._arguments(batch, learning_rate, stop))
        if on_cpu and self._queued_s - previous_s > _LONG_STEP_S:
            release_old_scratch()
        return metrics

    def _arguments(self, batch: Batch, learning_rate: float, stop: bool) -> tuple:
        controls = Controls(np.float32(learning_rate), self._seed, self._normalization)
        return self.state, batch, controls, self._flags[stop]


@functools.lru_cache(16)  # a sweep has one for each device of a host
def _mapped(learner: Learner, devices: Devices) -> Callable:
    return map_step(functools.partial(train_step, learner), devices.everywhere)
