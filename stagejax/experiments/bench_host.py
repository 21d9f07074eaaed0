"""`bench --host`: times the very loop of `train`, around a step that computes nothing."""

import contextlib
import tempfile
import uuid
from typing import Any

import jax.numpy as jnp
from ml_collections import ConfigDict

from stagejax.config import get_config
from stagejax.cost.targets import Target
from stagejax.data.cohort import open_cohort
from stagejax.data.pipeline import Batch, TrainingBatches
from stagejax.errors import InputError
from stagejax.experiments.train import check_system
from stagejax.models import is_network
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices, request_devices
from stagejax.store.checkpoints import Checkpoints
from stagejax.store.history import read_history
from stagejax.store.run_files import check_workdir
from stagejax.system.paths import PathLike, as_path
from stagejax.training.loop import Trainer
from stagejax.training.step import Learner, Metrics, TrainState
from stagejax.training.stepper import Stepper, steps_per_call

_PARTS = 15  # of the steps. The first warms up, the last ends the run, and every fifth is saved.


def bench_host(
    config: ConfigDict | str,
    data: PathLike,
    *,
    steps: int = 1500,
    devices: int | None = None,
    target: str | None = None,
    workdir: PathLike | None = None,
) -> dict[str, Any]:
    """Returns the host's seconds for a step, and those for which a checkpoint holds the loop.

    The steps' time includes whatever the checkpoints in the background cost them.

    Args:
        target: A slice, for one of whose hosts this machine stands in with CPU devices.
        workdir: A folder on the storage that is to be tried. Nothing is left in it.
    """
    config, chosen = get_config(config), target and Target.named(target)
    request_devices(devices := chosen.chips // chosen.hosts if chosen else devices)
    check_system(config, devices)
    if not is_network(config.model.name) or steps < _PARTS:
        cause = f"times {_PARTS} or more steps of a network"
        raise InputError("bench --host", cause, "Change --config or --steps")
    train, used, learner = config.train, Devices(devices), Learner.from_config(config)
    if chosen:
        whole = learner.mesh(train, chosen.chips, chosen.hosts)
        train.batch_per_device, train.batch_size = None, whole.shards(0, 1)[-1][0].stop
    mesh, part = learner.mesh(train, used.total, hosts.count()), steps // _PARTS
    train.batch_size, train.max_steps = mesh.batch_size, _PARTS * part
    train.steps_per_call = steps_per_call(train, learner, mesh, "tpu")
    train.checkpoint_every, train.checkpoint_every_s = 5 * part, None
    if part % train.log_every:
        train.log_every = part

    cohort = open_cohort(data, config)
    stepper = Stepper(config, used, cohort.normalization, idle_step)
    batches = TrainingBatches(cohort, config, learner.pattern, mesh.batch_size)
    with contextlib.ExitStack() as held:
        parent = as_path(workdir or tempfile.gettempdir())
        folder = parent / hosts.from_primary(lambda: f"stagejax-bench-{uuid.uuid4().hex}")
        check_workdir(folder)
        hosts.on_primary(lambda: folder.mkdir(parents=True))
        if hosts.is_primary():
            held.callback(folder.rmtree)
        Trainer(config, stepper, batches, Checkpoints(folder), None).fit()
        wanted = part, (_PARTS - 1) * part
        first, last = hosts.from_primary(
            lambda: [r for r in read_history(folder) if r["step"] in wanted]
        )
    spent = {name: last[name] - first[name] for name in last if name.startswith("seconds_")}
    step_seconds = (spent["seconds_steps"] + spent["seconds_input"]) / (wanted[1] - wanted[0])
    return {
        "devices": mesh.busy,
        "idle_devices": used.total - mesh.busy,
        "time_shards": mesh.time,
        "device_kind": used.local[0].device_kind,
        "batch_size": mesh.batch_size,
        "steps_per_call": stepper.steps_per_call,
        "host_step_seconds": step_seconds,
        "host_epochs_per_second": mesh.batch_size * config.segment.epochs / step_seconds,
        "checkpoint_stall_seconds": spent["seconds_checkpoints"] / 2,
    }


def idle_step(
    _learner: Learner, _mesh: Any, state: TrainState, batch: Batch, _controls: Any
) -> Any:
    """Counts a step. It looks at one value of each array, and so waits for their transfer."""
    touched = sum(x.ravel()[0].astype(jnp.float32) for x in batch)
    return state.replace(step=state.step + 1), Metrics(jnp.nan_to_num(touched), 0.0)  # type: ignore[attr-defined]
