"""`bench`: times the very step that `train` runs, and the inference that `predict` runs."""

import resource
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.config import get_config
from stagejax.data.normalization import Normalization
from stagejax.data.pipeline import Batch
from stagejax.errors import InputError
from stagejax.experiments.train import check_system
from stagejax.features import Features
from stagejax.frontends import input_shape, storage_dtype
from stagejax.models import is_network
from stagejax.runs.inference import Scorer
from stagejax.runtime.devices import Devices
from stagejax.training.step import Learner
from stagejax.training.stepper import Stepper


class Workload:
    """A config's train step and one call of its inference, on random input."""

    def __init__(self, config: ConfigDict, devices: int | None = None) -> None:
        self.devices, self._rate = Devices(devices), config.train.learning_rate
        self._normalization = Normalization.identity(input_shape(config.frontend.inputs)[-1])
        self._stepper = stepper = Stepper(config, self.devices, self._normalization)
        stepper.start()
        self.mesh, self.steps_per_call = stepper.mesh, stepper.steps_per_call
        self.parameters = sum(x.size for x in jax.tree.leaves(stepper.state.variables["params"]))
        self._block = stepper.devices.stack([_random_block(stepper)] * len(stepper.shards))
        self._scorer = scorer = Scorer.from_config(config)
        self.segments = scorer.segments_per_device * len(self.devices.local)
        self._night = _random_night(stepper.learner, self.segments * scorer.pattern.epochs)

    def compile(self) -> None:
        self._stepper.compile(self._block)

    def step(self) -> None:
        """Takes one step, which then bears the host's work for a whole call."""
        self.call(1)

    def call(self, steps: int) -> None:
        taken = self._stepper.advance(self._block, 0, [self._rate] * steps)
        jax.block_until_ready((taken, self._stepper.state))

    def predict(self) -> None:
        variables = self._stepper.state.scoring_variables
        list(self._scorer.score(variables, self._normalization, [self._night], self.devices))


def bench(
    config: ConfigDict | str, *, steps: int = 5, devices: int | None = None
) -> dict[str, Any]:
    """Medians of `steps` runs on random input, after one that compiles and warms up."""
    config = get_config(config)
    check_system(config, devices)
    if not is_network(config.model.name) or steps < 1:
        raise InputError(
            "bench", "times one or more steps of a network", "Change --config or --steps"
        )
    work = Workload(config, devices)
    used, mesh, size = work.devices, work.mesh, work.mesh.batch_size
    compile_seconds = _seconds(work.compile)
    length = work.steps_per_call
    step_seconds = [_seconds(lambda: work.call(length)) / length for _ in range(steps + 1)][1:]
    predict_seconds = [_seconds(work.predict) / work.segments for _ in range(steps + 1)][1:]
    return {
        "parameters": work.parameters,
        "devices": mesh.busy,
        "idle_devices": used.total - mesh.busy,
        "time_shards": mesh.time,
        "stretches": mesh.time,  # its name in release 0.2
        "steps_per_call": length,
        "device_kind": used.local[0].device_kind,
        "batch_size": size,
        "segment_epochs": config.segment.epochs,
        "compile_seconds": compile_seconds,
        "train_step_seconds": statistics.median(step_seconds),
        "train_step_runs": step_seconds,
        "epochs_per_second": size * config.segment.epochs / statistics.median(step_seconds),
        "predict_seconds": statistics.median(predict_seconds),
        "predict_runs": predict_seconds,
        "peak_memory_bytes": _peak_memory_bytes(used),
    }


def _random_night(learner: Learner, epochs: int) -> Features:
    inputs = np.random.default_rng(0).standard_normal(
        (epochs, *learner.segment_shape[1:]), np.float32
    )
    present = np.ones((epochs, len(learner.inputs)), bool)
    return Features(inputs.astype(storage_dtype(learner.inputs)), present)


def _random_block(stepper: Stepper) -> Batch:
    """Returns one device's shard of the batches for a call."""
    learner, rows = stepper.learner, stepper.steps_per_call * stepper.mesh.rows
    night = _random_night(learner, rows * len(stepper.shards[0][1]))
    inputs, present = (x.reshape(rows, -1, *x.shape[1:]) for x in (night.inputs, night.present))
    shape = (rows, learner.pattern.epochs)
    labels = np.random.default_rng(0).integers(learner.model.classes, size=shape, dtype=np.int8)
    return Batch(inputs, present, labels)


def _seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def _peak_memory_bytes(devices: Devices) -> int:
    """The fullest accelerator's, or on a CPU the whole process's."""
    peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use", 0) for device in devices.local]
    unit = 1 if sys.platform == "darwin" else 1024
    return max(peaks) or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
