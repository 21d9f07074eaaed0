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
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.training.step import Learner
from stagejax.training.stepper import Stepper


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
    used, channels = Devices(devices), input_shape(config.frontend.inputs)[-1]
    normalization = Normalization.identity(channels)
    stepper = Stepper(config, used, normalization)
    learner, spread = stepper.learner, stepper.spread
    size, rows = spread.batch_size, spread.rows(hosts.index())
    stepper.start()
    on_devices = stepper.place(_random_batch(learner, rows.stop - rows.start))

    compile_seconds = _seconds(lambda: stepper.compile(on_devices))

    def step() -> None:
        jax.block_until_ready((stepper.step(on_devices, config.train.learning_rate), stepper.state))

    step_seconds = [_seconds(step) for _ in range(steps + 1)][1:]

    scorer, variables = Scorer.from_config(config), stepper.state.scoring_variables
    segments = scorer.segments_per_device * len(used.local)
    night = _random_night(learner, segments * scorer.pattern.epochs)

    def predict() -> None:
        list(scorer.score(variables, normalization, [night], used))

    predict_seconds = [_seconds(predict) / segments for _ in range(steps + 1)][1:]
    return {
        "parameters": sum(leaf.size for leaf in jax.tree.leaves(variables["params"])),
        "devices": spread.busy,
        "idle_devices": used.total - spread.busy,
        "stretches": spread.stretches,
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


def _random_batch(learner: Learner, rows: int) -> Batch:
    night = _random_night(learner, rows * learner.segment_shape[0])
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
