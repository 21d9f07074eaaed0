"""The state on the devices, with the compiled step that advances it."""

import collections
import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np
from flax import serialization, traverse_util
from ml_collections import ConfigDict

from stagejax.data.cohort import Cohort
from stagejax.data.normalization import Normalization
from stagejax.data.pipeline import Batch, TrainingBatches
from stagejax.runtime import hosts
from stagejax.runtime.allocator import release_old_scratch
from stagejax.runtime.devices import Devices, map_step
from stagejax.runtime.mesh import Mesh
from stagejax.system.muting import STDOUT, muted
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

    def __init__(self, config: ConfigDict, devices: Devices, normalization: Normalization) -> None:
        self.learner = learner = Learner.from_config(config)
        self.mesh = learner.mesh(config.train, devices.total, hosts.count())
        self._devices = devices = devices.first(self.mesh.devices)
        self._seed, self._normalization = np.uint32(config.seed), normalization.arrays()
        self._flags = [devices.share(np.full(len(devices.local), n, np.int32)) for n in (0, 1)]
        self._mapped = _mapped(learner, self.mesh, devices)
        self._queued_s = math.inf

    def start(self, weights: dict[tuple[str, ...], Any] | None = None) -> None:
        """From random weights, except for those given by their paths."""
        state = jax.device_get(initial_state(self.learner, self._seed))
        flat = traverse_util.flatten_dict(state.variables) | (weights or {})
        variables = traverse_util.unflatten_dict(flat)
        # The average is a copy: the step is donated its buffers, and cannot be given one twice.
        average = state.average and jax.tree.map(np.copy, variables)
        self.state = self._devices.replicate(
            TrainState(state.step, variables, state.optimizer, average)
        )

    def load(self, stored: dict[str, Any]) -> None:
        state = serialization.from_state_dict(state_shapes(self.learner), stored)
        self.state = self._devices.replicate(state)

    def store(self) -> dict[str, Any]:
        return serialization.to_state_dict(jax.device_get(self.state))

    def batches(self, cohort: Cohort, config: ConfigDict) -> TrainingBatches:
        """This host's rows of the global batches."""
        size, rows = self.mesh.batch_size, self.mesh.rows(hosts.index())
        return TrainingBatches(cohort, config, self.learner.pattern, size, rows)

    def place(self, rows: Batch) -> Batch:
        """Sends each of this host's devices its share of them."""
        return self._devices.share(jax.tree.map(lambda x: self.mesh.deal(x, hosts.index()), rows))

    def prefetch(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Starts placing each batch while the one before it is still being used."""
        queue: collections.deque[Batch] = collections.deque()
        for batch in batches:
            queue.append(self.place(batch))
            if len(queue) > 1:
                yield queue.popleft()
        yield from queue

    def compile(self, batch: Batch) -> None:
        self._mapped.lower(*self._arguments(batch, 0.0, False)).compile()  # type: ignore[attr-defined]

    def step(self, batch: Batch, learning_rate: float, stop: bool = False) -> dict[str, jax.Array]:
        """Starts a step and returns its metrics without waiting for them."""
        on_cpu = self._devices.local[0].platform == "cpu"
        if on_cpu:
            # It takes a step's scratch memory as the step is queued, not when it starts.
            jax.block_until_ready(self.state.step)
        previous_s, self._queued_s = self._queued_s, time.monotonic()
        arguments = self._arguments(batch, learning_rate, stop)
        if on_cpu and self.mesh.hosts > 1 and previous_s == math.inf:
            with muted(STDOUT):  # where Gloo announces each group of devices that it connects
                self.state, metrics = jax.block_until_ready(self._mapped(*arguments))
        else:
            self.state, metrics = self._mapped(*arguments)
        if on_cpu and self._queued_s - previous_s > _LONG_STEP_S:
            release_old_scratch()
        return metrics

    def _arguments(self, batch: Batch, learning_rate: float, stop: bool) -> tuple:
        controls = Controls(np.float32(learning_rate), self._seed, self._normalization)
        return self.state, batch, controls, self._flags[stop]


@functools.lru_cache(16)  # a sweep has one for each device of a host
def _mapped(learner: Learner, mesh: Mesh, devices: Devices) -> Callable:
    return map_step(functools.partial(train_step, learner, mesh), devices.everywhere)
