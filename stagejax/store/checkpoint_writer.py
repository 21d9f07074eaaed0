"""Writes checkpoints in the background, and keeps the latest few and the best."""

import concurrent.futures
import contextlib
import copy
import functools
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import orbax.checkpoint as ocp

from stagejax.errors import InputError
from stagejax.store.checkpoints import Checkpoints, Resumed, checksum
from stagejax.store.orbax_setup import checkpoint_manager
from stagejax.store.progress import Progress
from stagejax.system.paths import children, failure_reason, storage_errors

_FULL_DISK_SIGNS = ("No space left", "ENOSPC", "quota", "EDQUOT")
_DELETED = "deleted"  # Renaming comes first, or a kill would leave half a step under its name.
_ORBAX = threading.Lock()  # it numbers its operations by one counter, whichever thread asks


class CheckpointWriter:
    """Hands states to Orbax's manager from a thread, as its `save` waits for the one before.

    `save` never waits. On slow storage, a state that would be deleted as soon as its successors
    were written is left out.

    Attributes:
        failure: Why a checkpoint was not written. No later one is, then.
    """

    def __init__(
        self, checkpoints: Checkpoints, keep: int, before: Callable[[dict[str, Any], int], object]
    ) -> None:
        """`before` is called in the background with each state and step that is to be written."""
        self._checkpoints, self._keep, self._before = checkpoints, keep, before
        self._needs = dict(checkpoints.needs)
        self._waiting: dict[int, Resumed] = {}
        self._thread = concurrent.futures.ThreadPoolExecutor(1, "checkpoints")
        self.failure: Exception | None = None

    def save(self, state: dict[str, Any], progress: Progress) -> None:
        self._needs[progress.step] = progress.needs
        self._waiting[progress.step] = state, copy.copy(progress)
        for step in set(self._waiting) - self._kept(self._needs):
            self._waiting.pop(step, None)
        self._thread.submit(self._write_in_turn, progress.step)

    def close(self) -> None:
        """Waits until all that is to be written has been."""
        self._thread.shutdown()
        with contextlib.suppress(Exception):  # it only repeats the failure
            if manager := vars(self).pop("_manager", None):
                manager.close()

    def should_preserve(self, checkpoints: Sequence[Any], *, context: Any) -> list[bool]:
        """Answers as Orbax's `PreservationPolicy`."""
        kept = self._kept(checkpoint.step for checkpoint in checkpoints)
        return [checkpoint.step in kept for checkpoint in checkpoints]

    def _kept(self, steps: Iterable[int]) -> set[int]:
        """Returns the latest steps and what each calls best, so that any of them can resume."""
        return set().union(*(self._needs[step] for step in sorted(steps)[-self._keep :]))

    @functools.cached_property
    def _manager(self) -> ocp.CheckpointManager:
        self._remove_leftovers()
        folder = self._checkpoints.folder
        return checkpoint_manager(folder, preservation_policy=self, todelete_subdir=_DELETED)

    def _write_in_turn(self, step: int) -> None:
        try:
            if (waiting := self._waiting.pop(step, None)) and not self.failure:
                self._before(waiting[0], step)
                self._write(*waiting)
        except Exception as error:
            self.failure = error

    def _write(self, state: dict[str, Any], progress: Progress) -> None:
        record = progress.to_record()
        items = ocp.args.Composite(
            state=ocp.args.PyTreeSave(state),
            progress=ocp.args.JsonSave({**record, "checksum": checksum(state, record)}),
        )
        try:
            with _ORBAX:
                self._manager.save(progress.step, args=items, force=True)
            self._manager.wait_until_finished()
        except Exception as error:  # Orbax and TensorStore raise many kinds, plain ones too
            full = any(sign in str(error) for sign in _FULL_DISK_SIGNS)
            raise InputError(
                self._checkpoints.folder / str(progress.step),
                f"cannot be written ({'the disk is full' if full else failure_reason(error)})",
                "The earlier checkpoints are intact: free some space, and the same command resumes",
            ) from error
        finally:
            with contextlib.suppress(*storage_errors()):
                self._remove_leftovers()

    def _remove_leftovers(self) -> None:
        """Removes what was never finished, and what Orbax has renamed for deletion."""
        finished = set(map(str, self._checkpoints.steps))
        for path in children(self._checkpoints.folder):
            begun = path.name.partition(".orbax-checkpoint-tmp")[0].isdecimal()
            if path.name == _DELETED or (begun and path.name not in finished):
                path.rmtree(missing_ok=True)
