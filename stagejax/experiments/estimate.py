"""`bench --target`: what the TPU's compiler makes of the very step that `train` would run."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.config import check_config, get_config
from stagejax.cost.cycles import count_cycles
from stagejax.cost.targets import Target, memory_shortage
from stagejax.data.normalization import Normalization
from stagejax.data.pipeline import Batch
from stagejax.errors import InputError
from stagejax.frontends import input_shape, storage_dtype
from stagejax.models import is_network
from stagejax.runs.inference import Scorer
from stagejax.runtime.devices import map_rows, map_steps
from stagejax.runtime.mesh import Mesh
from stagejax.system.paths import PathLike, as_path, write_atomic
from stagejax.training.contracts import check_parts
from stagejax.training.step import Controls, Learner, state_shapes, train_step
from stagejax.training.stepper import steps_per_call
from stagejax.training.steps import take_steps


def estimate(
    config: ConfigDict | str, target: str, *, dump: PathLike | None = None
) -> dict[str, Any]:
    """Figures for one chip of the slice. `dump` gets the train step's optimised program."""
    config, chosen = get_config(config), Target.named(target)
    check_config(config)
    if not is_network(config.model.name):
        raise InputError("--target", f"{config.model.name} is no network", "Change --config")
    devices = chosen.devices()
    check_parts(config)
    learner = Learner.from_config(config)
    mesh, state = learner.mesh(config.train, chosen.chips, chosen.hosts), state_shapes(learner)
    if dump is not None:
        write_atomic(as_path(dump), "")  # so that a bad path fails before minutes of compiling
    length = steps_per_call(config.train, learner, mesh, "tpu")
    normalization = Normalization.identity(learner.segment_shape[-1]).arrays()
    leading = mesh.devices, length * mesh.rows
    _, epochs_sent = mesh.shards(0, learner.segment_shape[0])[0]
    block = Batch(
        *_segments(learner.inputs, *leading, len(epochs_sent)),
        jax.ShapeDtypeStruct((*leading, learner.pattern.epochs), np.int8),  # type: ignore[arg-type]
    )
    controls = Controls(np.zeros(length, np.float32), np.uint32(0), normalization)
    step = functools.partial(train_step, learner, mesh)
    steps = map_steps(functools.partial(take_steps, step), devices[: mesh.devices])
    arguments = state, block, controls, np.zeros(2, np.int32), np.zeros((mesh.devices, 2), np.int32)
    remedy = _savings(learner, config, mesh)
    trained, program = _compile(steps, arguments, chosen, "train step", remedy, length)
    if dump is not None:
        write_atomic(as_path(dump), program)

    scorer = Scorer.from_config(config)
    epochs = scorer.pattern.epochs + 2 * scorer.pattern.context
    segments = _segments(scorer.inputs, scorer.segments_per_device, epochs)
    scored, _ = _compile(
        map_rows(scorer.probabilities, devices[:1]),
        ((state.scoring_variables, normalization), segments),
        chosen,
        "inference",
        f"Try --config.evaluate.segment_epochs={max(scorer.pattern.epochs // 2, 1)}",
    )
    return {
        "target": target,
        "parameters": sum(leaf.size for leaf in jax.tree.leaves(state.variables["params"])),
        "devices": mesh.busy,
        "idle_devices": chosen.chips - mesh.busy,
        "time_shards": mesh.time,
        "stretches": mesh.time,  # its name in release 0.2
        "steps_per_call": length,
        "device_kind": devices[0].device_kind,
        "chip_memory_bytes": chosen.chip.memory_bytes,
        "batch_size": mesh.batch_size,
        "segment_epochs": config.segment.epochs,
        **trained,
        "inference": {
            "segments": scorer.segments_per_device,
            "segment_epochs": scorer.pattern.epochs,
            **scored,
        },
    }


def _segments(inputs: tuple[str, ...], *leading: int) -> tuple[Any, Any]:
    """The shapes of `inputs` and `present`, behind the `leading` axes."""
    return (
        jax.ShapeDtypeStruct((*leading, *input_shape(inputs)), storage_dtype(inputs)),
        jax.ShapeDtypeStruct((*leading, len(inputs)), bool),
    )


def _compile(
    function: Callable,
    arguments: tuple,
    target: Target,
    what: str,
    remedy: str,
    steps: int | None = None,
) -> tuple[dict[str, Any], str]:
    """Returns the figures, for one of a call's `steps` if it takes several, and the program."""
    began = time.perf_counter()
    try:
        compiled = function.lower(*arguments).compile()  # type: ignore[attr-defined]
    except jax.errors.JaxRuntimeError as error:
        if not (shortage := memory_shortage(error)):
            raise
        cause = f"its {what} does not fit a {target.generation} chip: {shortage}"
        raise InputError("--config", cause, remedy) from None
    seconds, program = time.perf_counter() - began, compiled.as_text()
    cycles, memory = count_cycles(program, steps), compiled.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return {
        "compile_seconds": seconds,
        "peak_memory_bytes": held + memory.temp_size_in_bytes + memory.generated_code_size_in_bytes,
        "estimated_cycles": cycles.total,
        "estimated_step_seconds": cycles.total / target.chip.clock_hz,
        "unestimated_operations": dict(cycles.unestimated.most_common()),
    }, program


def _savings(learner: Learner, config: ConfigDict, mesh: Mesh) -> str:
    """The settings that would take less memory, those that change the results least first."""
    model, parts = config.model, config.train.accumulate
    rows, more = mesh.rows, 2 * mesh.devices
    more_parts = next((n for n in range(parts + 1, rows + 1) if rows % n == 0), None)
    options = {
        "--config.model.convolution=auto": model.convolution not in ("auto", "tpu"),
        "--config.model.remat=true": not model.remat,
        "--config.model.dtype=bfloat16": model.dtype != "bfloat16",
        "a --target with more chips": not config.train.batch_per_device
        and learner.mesh(config.train, more, 1).busy > mesh.busy,
        f"--config.train.accumulate={more_parts}": more_parts,
        "a smaller batch": rows > 1,
        f"--config.segment.epochs={config.segment.epochs // 2}": config.segment.epochs > 1,
        "a --target with larger chips (v5p has 95 GiB)": True,
    }
    return "Try " + ", or ".join(option for option, helps in options.items() if helps)
