"""A run whose model is a network."""

import functools
import logging
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from stagejax.errors import InputError
from stagejax.features import Features
from stagejax.recording import Recording
from stagejax.runs import introspection
from stagejax.runs.inference import Scorer
from stagejax.runs.run import SingleRun
from stagejax.runtime import bfloat16
from stagejax.runtime.devices import Devices, request_devices
from stagejax.runtime.slices import start_tpu
from stagejax.stages import class_names
from stagejax.store import run_files
from stagejax.store.history import History
from stagejax.system.paths import Path, PathLike

if TYPE_CHECKING:
    from stagejax.store.checkpoints import Checkpoints

logger = logging.getLogger(__name__)

# JAX takes a subclass of list for a leaf, but a history should be a tree as any list is.
jax.tree_util.register_pytree_node(
    History, lambda rows: (rows, None), lambda _, rows: History(rows)
)


class NetworkRun(SingleRun):
    step: int

    def __init__(
        self, path: Path, info: run_files.RunInfo, step: int | str, devices: int | None
    ) -> None:
        super().__init__(path, info)
        request_devices(devices)  # now, as JAX may well start before the first night is scored
        self._device_count = devices
        if step == "best" and (path / run_files.MODEL).exists():
            self._variables, self.step = run_files.read_variables(path)
        else:
            self._variables, self.step = _restore(path, step)
            if step == "best":
                logger.warning("%s is %s: taking step %d", path, self.state, self.step)

    @property
    def variables(self) -> dict[str, Any]:
        return self._variables

    @property
    def scorer(self) -> Scorer:
        return Scorer.from_config(self.config)

    @property
    def kind(self) -> Hashable:
        """Networks that score alike, with weights of one shape, from the same shards."""
        leaves, structure = jax.tree.flatten(self.variables)
        return self.scorer, structure, tuple(map(np.shape, leaves)), self.info.data.get("path")

    def checkpoints(self, steps: Sequence[int] | None = None) -> list["NetworkRun"]:
        """Returns this run at the given steps, by default at each that has a checkpoint."""
        chosen = _checkpoints(self.path).steps if steps is None else steps
        return [NetworkRun(self.path, self.info, step, self._device_count) for step in chosen]

    def activations(
        self, recording: Recording | PathLike, layers: Sequence[str] | None = None
    ) -> dict[str, np.ndarray]:
        features, normalization = self._features(recording), self.info.normalization
        return introspection.activations(
            self.scorer, self.variables, normalization, features, layers
        )

    def saliency(self, recording: Recording | PathLike, stage: str | None = None) -> np.ndarray:
        names = class_names(self.config.classes)
        if stage is not None and stage not in names:
            raise InputError("stage", f"cannot be {stage!r}", f"Choose from {', '.join(names)}")
        label = None if stage is None else names.index(stage)
        features, normalization = self._features(recording), self.info.normalization
        return introspection.saliency(self.scorer, self.variables, normalization, features, label)

    @functools.cached_property
    def _devices(self) -> Devices:
        devices = Devices(self._device_count)
        bfloat16.warn_if_slower(self.config, devices)
        return devices

    def _score(self, nights: Iterable[Features]) -> Iterator[np.ndarray]:
        return self.scorer.score(self.variables, self.info.normalization, nights, self._devices)

    def _score_with(self, others: Sequence[Any], nights: Iterable[Features]) -> Iterator[Any]:
        sets = [(run.variables, run.info.normalization) for run in (self, *others)]
        return (
            night.swapaxes(0, 1) for night in self.scorer.score_sets(sets, nights, self._devices)
        )

    def _write_weights(self, folder: Path, portable: bool) -> None:
        run_files.write_variables(folder, self.variables, self.step)


def _checkpoints(path: Path) -> "Checkpoints":
    # Orbax takes a second to import, which predicting with a finished run need not pay.
    from stagejax.store.checkpoints import Checkpoints

    start_tpu()  # or Orbax would
    if not (checkpoints := Checkpoints(path)).steps:
        remedy = "Let `stagejax train` get further; an export has only its best weights"
        raise InputError(path, "has no checkpoint", remedy)
    return checkpoints


def _restore(path: Path, step: int | str) -> tuple[dict[str, Any], int]:
    checkpoints = _checkpoints(path)
    if step == "best":
        step = checkpoints.restore(checkpoints.steps[-1])[1].best_step
    elif step == "latest":
        step = checkpoints.steps[-1]
    if step not in checkpoints.steps:
        remedy = f"Choose best, latest or one of {checkpoints.steps}"
        raise InputError(path, f"has no checkpoint of step {step!r}", remedy)
    state = checkpoints.restore(int(step))[0]
    return state["average"] or state["variables"], int(step)
