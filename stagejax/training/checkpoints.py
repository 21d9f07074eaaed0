"""Orbax checkpoints: the latest few, and the best. Every host makes every call."""

import dataclasses
import json
import logging
import zlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from stagejax.errors import InputError
from stagejax.paths import Path
from stagejax.training import hosts
from stagejax.training.progress import Progress

logger = logging.getLogger(__name__)

FOLDER = "checkpoints"
_DISCARDED = "discarded"


class Checkpoints:
    """A state is a nested dict of NumPy arrays, so it fits any number of devices."""

    def __init__(self, workdir: Path, keep: int = 1, *, read_only: bool = False) -> None:
        # Orbax reports through absl, at length, what this class turns into one message.
        logging.getLogger("absl").setLevel(logging.CRITICAL)
        self.folder = workdir / FOLDER
        self._policy = _LatestAndTheirBest(keep)
        options = ocp.CheckpointManagerOptions(read_only=True, create=False)
        if not read_only:
            options = ocp.CheckpointManagerOptions(
                preservation_policy=self._policy,
                enable_async_checkpointing=False,
                cleanup_tmp_directories=True,
            )
        self._manager = ocp.CheckpointManager(self.folder, options=options)

    @property
    def steps(self) -> list[int]:
        return sorted(self._manager.all_steps())

    def save(self, state: dict[str, Any], progress: Progress) -> None:
        record = dataclasses.asdict(progress)
        items = ocp.args.Composite(
            state=ocp.args.StandardSave(state),
            progress=ocp.args.JsonSave({**record, "checksum": _checksum(state, record)}),
        )
        self._policy.remember(progress)
        try:
            self._manager.save(progress.step, args=items, force=True)
        except (OSError, ValueError, RuntimeError) as error:
            full = any(sign in str(error) for sign in ("No space left", "ENOSPC", "quota"))
            raise InputError(
                self.folder / str(progress.step),
                f"cannot be written ({'the disk is full' if full else _first_line(error)})",
                "The earlier checkpoints are intact: free some space, and the same command resumes",
            ) from error

    def restore(self, step: int) -> tuple[dict[str, Any], Progress]:
        items = ocp.args.Composite(
            state=ocp.args.StandardRestore(), progress=ocp.args.JsonRestore()
        )
        try:
            restored = self._manager.restore(step, args=items)
            state, record = restored["state"], dict(restored["progress"])
            if record.pop("checksum") != _checksum(state, record):
                raise ValueError("its checksum does not match")
        except Exception as error:  # Orbax and TensorStore raise many kinds, plain Exception too
            raise InputError(
                self.folder / str(step),
                f"the checkpoint is damaged ({_first_line(error)})",
                f"Choose another step from {self.steps}",
            ) from error
        return state, Progress(**{**record, "sums": tuple(record["sums"])})

    def resume(self) -> tuple[dict[str, Any], Progress] | None:
        """The latest checkpoint that is whole, along with its best step; None if there is none.

        Later ones are moved out of the way, so that their steps can be written again.
        """
        found, damaged = None, []
        for step in reversed(self.steps):
            try:
                state, progress = self.restore(step)
                for needed in {progress.best_step, progress.leader or step} - {step}:
                    self.restore(needed)
            except InputError as error:
                logger.warning("%s: %s; going further back", error.source, error.cause)
                damaged.append(step)
                continue
            found = state, progress
            self._policy.remember(progress)
            break
        if damaged:
            hosts.sum_over_hosts(np.zeros(1))  # all must have looked before anything moves
            hosts.on_primary(lambda: self._discard(damaged))
            self._manager.reload()
        return found

    def close(self) -> None:
        self._manager.close()

    def _discard(self, steps: list[int]) -> None:
        aside = self.folder.parent / _DISCARDED
        aside.mkdir(exist_ok=True)
        for step in steps:
            (aside / str(step)).rmtree(missing_ok=True)
            (self.folder / str(step)).rename(aside / str(step))


class _LatestAndTheirBest:
    """Keeps what each of the latest checkpoints calls best, so that any of them can resume."""

    def __init__(self, keep: int) -> None:
        self._keep = keep
        self._needs: dict[int, set[int | None]] = {}

    def remember(self, progress: Progress) -> None:
        self._needs[progress.step] = {progress.best_step, progress.leader}

    def should_preserve(self, checkpoints: Sequence[Any], *, context: Any) -> list[bool]:
        latest = sorted(checkpoint.step for checkpoint in checkpoints)[-self._keep :]
        kept = set(latest).union(*(self._needs.get(step, ()) for step in latest))
        return [checkpoint.step in kept for checkpoint in checkpoints]


def _checksum(state: dict[str, Any], record: dict[str, Any]) -> int:
    """Orbax notices a missing file, but not every changed byte."""
    checksum = zlib.crc32(json.dumps(record, sort_keys=True).encode())
    for leaf in jax.tree.leaves(state):
        checksum = zlib.crc32(np.asarray(leaf).tobytes(), checksum)
    return checksum


def _first_line(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0][:120]
