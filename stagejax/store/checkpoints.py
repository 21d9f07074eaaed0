"""Orbax checkpoints: the latest few, and the best."""

import contextlib
import dataclasses
import json
import logging
import re
import sys
import threading
import zlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
import orbax.checkpoint as ocp

from stagejax.errors import InputError
from stagejax.runtime import hosts
from stagejax.store.progress import Progress
from stagejax.system.paths import (
    Path,
    children,
    failure_reason,
    is_local,
    storage_errors,
    write_atomic,
)

logger = logging.getLogger(__name__)

FOLDER = "checkpoints"
_DAMAGED = "damaged"
_UNFINISHED = ".orbax-checkpoint-tmp"
_FULL_DISK_SIGNS = ("No space left", "ENOSPC", "quota", "EDQUOT")
_ORBAX = threading.Lock()  # it numbers its operations by one counter, whichever thread asks


def check_workdir(workdir: Path) -> None:
    """Orbax looks for what it has written with an unescaped glob, and finding nothing is no error.

    In such a folder every checkpoint would be saved without complaint, and none could be restored.
    """
    if found := re.search(r"\[[^/]+\]|\\", str(workdir)):
        raise InputError(
            workdir,
            f"has {found[0]} in its path, where Orbax cannot write checkpoints",
            "Choose a --workdir without square brackets and backslashes",
        )


class Checkpoints:
    """A state is a nested dict of NumPy arrays, so it fits any number of devices.

    All hosts call `save` and `resume`, but the primary writes alone: Orbax's own barriers would
    leave the others waiting when it fails.
    """

    def __init__(self, workdir: Path, keep: int = 1) -> None:
        # Orbax reports through absl, at length, what this class turns into one message.
        logging.getLogger("absl").setLevel(logging.CRITICAL)
        self.folder, self._keep = workdir / FOLDER, keep
        self._needs: dict[int, set[int]] = {}

    @property
    def steps(self) -> list[int]:
        return sorted(int(path.name) for path in children(self.folder) if path.name.isdecimal())

    def save(self, state: dict[str, Any], progress: Progress) -> None:
        hosts.on_primary(lambda: self._write(state, progress))

    def restore(self, step: int) -> tuple[dict[str, Any], Progress]:
        items = ocp.args.Composite(
            state=ocp.args.StandardRestore(), progress=ocp.args.JsonRestore()
        )
        try:
            with _as_process_0(), _checkpointer() as checkpointer:
                restored = checkpointer.restore(self.folder / str(step), args=items)
            state, record = restored["state"], dict(restored["progress"])
            if record.pop("checksum") != _checksum(state, record):
                raise ValueError("its checksum does not match")
        except MemoryError:
            raise
        except Exception as error:  # Orbax and TensorStore raise many kinds, plain Exception too
            _ignore_stragglers()
            raise InputError(
                self.folder / str(step),
                f"the checkpoint is damaged ({failure_reason(error)})",
                "Choose another --step, or run `stagejax train` again to mend the run",
            ) from error
        return state, Progress(**{**record, "sums": tuple(record["sums"])})

    def resume(self) -> tuple[dict[str, Any], Progress] | None:
        """The latest checkpoint that is whole, or None. Damaged ones are named and set aside."""
        found = None

        def look() -> tuple[int, list[int]] | None:
            nonlocal found
            found = self._latest_whole()
            return found and (found[1].step, sorted(_needed_by(found[1]) - set(self.steps)))

        if (chosen := hosts.from_primary(look)) is None:
            return None
        with hosts.together():
            state, progress = found or self.restore(chosen[0])
        # The best score stays, so the schedule and any later gain count as they would have.
        if progress.best_step in chosen[1]:
            logger.warning(
                "the checkpoint of the best step, %d, is lost; that of %d takes its place",
                progress.best_step,
                progress.step,
            )
            progress.best_step = progress.step
        if progress.leader in chosen[1]:
            progress.leader = progress.step
        return state, progress

    def _write(self, state: dict[str, Any], progress: Progress) -> None:
        record, path = dataclasses.asdict(progress), self.folder / str(progress.step)
        items = ocp.args.Composite(
            state=ocp.args.StandardSave(state),
            progress=ocp.args.JsonSave({**record, "checksum": _checksum(state, record)}),
        )
        try:
            with _as_process_0(), _checkpointer() as checkpointer:
                checkpointer.save(path, args=items)
        except Exception as error:  # as many kinds as in `restore`
            _ignore_stragglers()
            with contextlib.suppress(*storage_errors()):
                self._remove_unfinished()
            full = any(sign in str(error) for sign in _FULL_DISK_SIGNS)
            raise InputError(
                path,
                f"cannot be written ({'the disk is full' if full else failure_reason(error)})",
                "The earlier checkpoints are intact: free some space, and the same command resumes",
            ) from error
        self._needs[progress.step] = _needed_by(progress)
        self._prune()

    def _latest_whole(self) -> tuple[dict[str, Any], Progress] | None:
        self._remove_unfinished()
        steps, latest = self.steps, None
        for step in reversed(steps):
            try:
                state, progress = self.restore(step)
            except InputError as error:
                self._set_aside(step, error)
                continue
            latest = latest or (state, progress)
            self._needs[step] = _needed_by(progress)
        if steps and latest is None:
            logger.warning("no checkpoint is whole, so training starts again")
        return latest

    def _prune(self) -> None:
        """Keeps what each of the latest checkpoints calls best, so that any of them can resume."""
        latest = sorted(self._needs)[-self._keep :]
        for step in self._needs.keys() - set().union(*(self._needs[step] for step in latest)):
            path = self.folder / str(step)
            if is_local(path) and path.exists():  # or a kill would leave half of it under its name
                path = path.rename(self.folder / f"{step}{_UNFINISHED}")
            path.rmtree(missing_ok=True)
            del self._needs[step]

    def _remove_unfinished(self) -> None:
        for path in children(self.folder):
            if _UNFINISHED in path.name:
                path.rmtree(missing_ok=True)

    def _set_aside(self, step: int, error: InputError) -> None:
        """Frees the step's name and deletes nothing, as the fault may be a passing one."""
        aside = self.folder.parent / _DAMAGED
        logger.warning("%s: %s; moved to %s", error.source, error.cause, aside)
        write_atomic(aside / f"{step}.txt", f"{error.cause}\n")
        (aside / str(step)).rmtree(missing_ok=True)
        (self.folder / str(step)).rename(aside / str(step))


@contextlib.contextmanager
def _as_process_0() -> Iterator[None]:
    """Orbax silently skips NumPy arrays in any other, whichever it is told is the primary."""
    with _ORBAX, contextlib.ExitStack() as held:
        if jax.process_index():
            from orbax.checkpoint._src.multihost import multihost

            held.enter_context(mock.patch.object(multihost, "process_index", lambda: 0))
        yield


def _checkpointer() -> ocp.Checkpointer:
    """One that involves no other host."""
    alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    registry = ocp.DefaultCheckpointHandlerRegistry()
    for name, handler, kinds in (
        ("state", ocp.StandardCheckpointHandler, (ocp.args.StandardSave, ocp.args.StandardRestore)),
        ("progress", ocp.JsonCheckpointHandler, (ocp.args.JsonSave, ocp.args.JsonRestore)),
    ):
        made = handler(multiprocessing_options=alone)
        for kind in kinds:
            registry.add(name, kind, made)
    # Or it announces its folders through JAX's coordinator, under keys that other hosts use too.
    blocking = ocp.options.AsyncOptions(create_directories_asynchronously=False)
    options = ocp.CompositeOptions(alone, async_options=blocking)
    composite = ocp.CompositeCheckpointHandler(composite_options=options, handler_registry=registry)
    return ocp.Checkpointer(composite, multiprocessing_options=alone)


def _ignore_stragglers() -> None:
    """Orbax gives up at the first error, and TensorStore's other jobs then each complain of it."""
    report = sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if str(unraisable.exc_value) != "Event loop is closed":
            report(unraisable)

    sys.unraisablehook = hook
    logging.getLogger("asyncio").addFilter(_not_from_tensorstore)


def _not_from_tensorstore(record: logging.LogRecord) -> bool:
    """A job that fails before the loop closes is logged by asyncio instead."""
    return not (record.exc_info and "tensorstore" in str(record.exc_info[1]))


def _needed_by(progress: Progress) -> set[int]:
    return {progress.step, progress.best_step, progress.leader or progress.step}


def _checksum(state: dict[str, Any], record: dict[str, Any]) -> int:
    """Orbax notices a missing file, but not every changed byte."""
    checksum = zlib.crc32(json.dumps(record, sort_keys=True).encode())
    for path, leaf in jax.tree.leaves_with_path(state):
        array = np.asarray(leaf)
        label = f"{'/'.join(str(entry.key) for entry in path)} {array.dtype} {array.shape}"
        checksum = zlib.crc32(array.tobytes(), zlib.crc32(label.encode(), checksum))
    return checksum
