"""Which runs of a sweep or an ensemble can go side by side, and how much memory they need."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.data.tf_import import tensorflow
from stagejax.models import is_network
from stagejax.runtime import hosts
from stagejax.runtime.devices import AXIS
from stagejax.scheduling.placement import Placement, check_at_once, counted, place
from stagejax.scheduling.side_by_side import run_side_by_side
from stagejax.scheduling.worker import Task
from stagejax.system.paths import Path
from stagejax.training.step import Learner, state_shapes


@dataclasses.dataclass(frozen=True)
class Plan:
    """The runs that go side by side, by name, and those that then take turns on everything."""

    placement: Placement | None
    beside: tuple[str, ...]
    in_turn: tuple[str, ...]

    @classmethod
    def of(
        cls, configs: Mapping[str, ConfigDict], devices: int | None, at_once: int | None
    ) -> "Plan":
        check_at_once(at_once)
        able = {name: config for name, config in configs.items() if _can_share(config)}

        def decide() -> tuple | None:
            found = place(len(able), lambda: max(map(step_bytes, able.values())), devices, at_once)
            return dataclasses.astuple(found) if found else None

        decided = hosts.from_primary(decide)
        beside = able if decided else {}
        in_turn = tuple(name for name in configs if name not in beside)
        return cls(decided and Placement(*decided), tuple(beside), in_turn)

    def describe(self, noun: str) -> str:
        parts = [f"{counted(len(self.beside), noun)}, {self.placement}"] if self.beside else []
        if self.in_turn:
            parts.append(f"{counted(len(self.in_turn), noun)}, one at a time on all devices")
        return "; then ".join(parts)

    def run_beside(self, tasks: Mapping[str, Task], workdir: Path) -> dict[str, str]:
        """Runs the given ones of those that go side by side, and says why any failed."""
        if not (self.placement and tasks):
            return {}
        if not self.placement.threads:
            tensorflow()  # its import mutes stderr, for all threads
        return run_side_by_side(tasks, self.placement, workdir)


def step_bytes(config: ConfigDict) -> int:
    """What the forward pass keeps for the gradient, which is most of a large step's memory."""
    return _kept_bytes(Learner.from_config(config), config.train.batch_size)


@functools.lru_cache
def _kept_bytes(learner: Learner, batch_size: int) -> int:
    def backward(variables: dict[str, Any], inputs: jax.Array) -> Any:
        statistics = {name: value for name, value in variables.items() if name != "params"}

        def forward(params: Any) -> tuple:
            return learner.forward(params, statistics, inputs, jax.random.key(0))

        return jax.vjp(forward, variables["params"], has_aux=True)[1]

    rows = -(-batch_size // learner.accumulate)
    inputs = jax.ShapeDtypeStruct((rows, *learner.segment_shape), np.float32)
    kept = jax.make_jaxpr(backward, axis_env=[(AXIS, 1)])(state_shapes(learner).variables, inputs)
    return sum(value.size * value.dtype.itemsize for value in kept.out_avals)


def _can_share(config: ConfigDict) -> bool:
    """Not with a batch that follows the devices, nor with a profile, which is of a whole process.

    A classical model holds its whole training set in memory, and cannot save when told to stop.
    """
    train = config.train
    return is_network(config.model.name) and not (train.batch_per_device or train.profile_steps)
