"""Reads a run's checkpoints, and tells those that are damaged from those that cannot be read."""

import contextlib
import json
import logging
import re
import time
import zlib
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from stagejax.errors import Damaged, InputError
from stagejax.runtime import hosts
from stagejax.store import history, run_files
from stagejax.store.orbax_setup import checkpoint_manager
from stagejax.store.progress import Progress
from stagejax.store.state import checkpoint_steps
from stagejax.system.paths import Path, failure_reason, storage_errors, write_atomic

logger = logging.getLogger(__name__)

_DAMAGED = "damaged"
_RETRY_AFTER_S = (0, 1, 2, 4)
# How TensorStore words a fault of the storage or of the way to it.
_STORAGE_FAULT = re.compile(
    r"\b(UNAVAILABLE|DEADLINE_EXCEEDED|PERMISSION_DENIED|UNAUTHENTICATED|RESOURCE_EXHAUSTED|ABORTED"
    r"|CANCELLED|UNKNOWN):|OS error (?!2:)"
)

Resumed = tuple[dict[str, Any], Progress]
"""A state, as nested dicts of NumPy arrays that fit any number of devices, and its progress."""


class Checkpoints:
    """The checkpoints in `workdir`. After `resume`, `needs` has the steps that each relies on."""

    def __init__(self, workdir: Path) -> None:
        self.workdir, self.folder = workdir, workdir / run_files.CHECKPOINTS
        self.needs: dict[int, set[int]] = {}

    @property
    def steps(self) -> list[int]:
        return checkpoint_steps(self.workdir)

    def restore(self, step: int) -> Resumed:
        """Tries several times. Raises `Damaged` only after two failures to make sense of it."""
        path, wrong, pauses_s = self.folder / str(step), 0, list(_RETRY_AFTER_S)
        while True:
            try:
                return self._restore(step)
            except Exception as error:  # Orbax and TensorStore raise many kinds, plain ones too
                fault = error if _is_storage_fault(error) else _fault_in_reading(path)
                if (wrong := wrong + (fault is None)) == 2:
                    cause = f"the checkpoint is damaged ({failure_reason(error)})"
                    remedy = "Choose another --step, or run `stagejax train` again to mend the run"
                    raise Damaged(path, cause, remedy) from error
                if not pauses_s:
                    cause = f"cannot be read ({failure_reason(fault or error)})"
                    remedy = "Nothing was changed: run the command again once the storage answers"
                    raise InputError(path, cause, remedy) from error
            time.sleep(pauses_s.pop(0))

    def resume(self, *, restart: bool = False) -> Resumed | None:
        """Returns the latest whole checkpoint on every host, having set damaged ones aside.

        Args:
            restart: Whether a run that had checkpoints, and has no whole one, may begin again.
        """
        whole: list[Resumed] = []
        chosen = hosts.from_primary(lambda: self._choose(whole, restart))
        if chosen is None:
            return None
        with hosts.together():
            state, progress = whole[0] if whole else self.restore(chosen[0])
        # The best score stays, so the schedule and any later gain count as they would have.
        if progress.best_step in chosen[1]:
            lost = "the checkpoint of the best step, %d, is lost; that of %d takes its place"
            logger.warning(lost, progress.best_step, progress.step)
            progress.best_step = progress.step
        if progress.best_scheduled_step in chosen[1]:
            progress.best_scheduled_step = progress.step
        return state, progress

    def write_model(self, step: int) -> None:
        """Writes a checkpoint's weights as the run's `model.npz`."""
        with contextlib.suppress(InputError):
            run_files.read_variables(self.workdir)
            return  # training deletes it first, so one that is there and whole is this run's last
        state = self.restore(step)[0]
        run_files.write_variables(self.workdir, state["average"] or state["variables"], step)

    def _restore(self, step: int) -> Resumed:
        items = ocp.args.Composite(state=ocp.args.PyTreeRestore(), progress=ocp.args.JsonRestore())
        with checkpoint_manager(self.folder, read_only=True) as manager:
            restored = manager.restore(step, args=items)
        state, record = restored["state"], dict(restored["progress"])
        if record.pop("checksum") != checksum(state, record):
            raise ValueError("its checksum does not match")
        return state, Progress.from_record(record)

    def _choose(self, whole: list[Resumed], restart: bool) -> tuple[int, list[int]] | None:
        """Reads all before it changes any. Returns the step, and those that it needs in vain."""
        damaged, aside = {}, self.workdir / _DAMAGED
        for step in reversed(self.steps):
            try:
                found = self.restore(step)
            except Damaged as error:
                damaged[step] = error.cause
            else:
                self.needs[step], whole[:] = found[1].needs, whole or [found]
        trained = damaged or (self.workdir / run_files.MODEL).exists()
        if trained and not (whole or restart):
            causes = "".join(f"; step {step}: {cause}" for step, cause in damaged.items())
            raise run_files.no_whole_checkpoint(self.workdir, causes)
        for path, cause in ((self.folder / str(step), cause) for step, cause in damaged.items()):
            logger.warning("%s: %s; moved to %s", path, cause, aside)
            write_atomic(aside / f"{path.name}.txt", f"{cause}\n")
            (aside / path.name).rmtree(missing_ok=True)
            path.rename(aside / path.name)
        if trained and not whole:
            aside.mkdir(exist_ok=True)
            for name in (run_files.RESULTS, run_files.MODEL, history.FILE):
                if (self.workdir / name).exists():
                    (self.workdir / name).replace(aside / name)
        return (whole[0][1].step, sorted(whole[0][1].needs - self.needs.keys())) if whole else None


def checksum(state: dict[str, Any], record: dict[str, Any]) -> int:
    """Returns a CRC of all that is saved. Orbax notices a missing file, but not a changed byte."""
    crc = zlib.crc32(json.dumps(record, sort_keys=True).encode())
    for path, leaf in jax.tree.leaves_with_path(state):
        array = np.asarray(leaf)
        label = f"{'/'.join(str(entry.key) for entry in path)} {array.dtype} {array.shape}"
        crc = zlib.crc32(array.tobytes(), zlib.crc32(label.encode(), crc))
    return crc


def _is_storage_fault(error: BaseException | None) -> bool:
    if error is None:
        return False
    direct = isinstance(error, (*storage_errors(), MemoryError))
    worded = _STORAGE_FAULT.search(str(error)) is not None
    missing = isinstance(error, FileNotFoundError)
    return (direct and not missing) or worded or _is_storage_fault(error.__cause__)


def _fault_in_reading(path: Path) -> Exception | None:
    """Reads every file below `path` as plain bytes, and returns what went wrong, if anything."""
    try:
        if not path.stat().is_directory:
            path.read_bytes()
            return None
        return next(filter(None, map(_fault_in_reading, path.iterdir())), None)
    except storage_errors() as error:
        return error
