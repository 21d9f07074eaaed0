"""Records a run as it trains: its progress, its history, its checkpoints and the bar."""

import contextlib
import logging
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.errors import InputError
from stagejax.runtime import hosts
from stagejax.store import run_files
from stagejax.store.checkpoint_writer import CheckpointWriter
from stagejax.store.checkpoints import Checkpoints
from stagejax.store.history import HistoryWriter, input_advice
from stagejax.store.progress import Progress
from stagejax.system.bars import progress_bar
from stagejax.training.stopwatch import Stopwatch

logger = logging.getLogger(__name__)


class Recorder(contextlib.AbstractContextManager):
    """Every host keeps `progress` up to date. Only the primary writes, and in the background."""

    def __init__(
        self, config: ConfigDict, checkpoints: Checkpoints, progress: Progress, last_step: int
    ) -> None:
        self.workdir, self._checkpoints = checkpoints.workdir, checkpoints
        self._train, self._progress, self._last_step = config.train, progress, last_step
        self._first_step = self._saved_step = progress.step
        self._epochs_a_step = config.train.batch_size * config.segment.epochs
        self._row: dict[str, float] = {}
        self._history: HistoryWriter | None = None
        self._writer: CheckpointWriter | None = None
        self._advised = False
        hosts.on_primary(self._open)
        logger.info("compiling the step")
        self._stopwatch = Stopwatch(self._history.last_row if self._history else {})
        self.timing = self._stopwatch.timing
        quiet = not hosts.is_primary()
        self._bar = progress_bar(
            None, "train", "step", initial=progress.step, total=last_step, disable=quiet
        )

    def __exit__(self, raised: type | None, *_: object) -> None:
        with self._stopwatch, self._bar:
            if not (self._writer and self._history):
                return
            with self.timing("checkpoints"):
                self._writer.close()
            # After a full disk the history fails too, and would hide the first and clearer error.
            try:
                self._history.close(self._times())
            except InputError:
                if not (raised or self.failure):
                    raise
        if self.failure and not raised:
            raise self.failure

    @property
    def failure(self) -> Exception | None:
        """The reason why a checkpoint was not written, if one was not."""
        return self._writer.failure if self._writer else None

    def add_step(self, loss: float, accuracy: float, learning_rate: float) -> None:
        progress = self._progress
        progress.add_step(loss, accuracy)
        self._require_finite(loss, "loss")
        step, (steps, loss, accuracy) = progress.step, progress.sums
        self._row = {"step": step, "loss": loss / steps, "accuracy": accuracy / steps}
        self._row["learning_rate"] = learning_rate
        if (regular := step % self._train.log_every == 0) or step in (1, self._last_step):
            self._write_row()
        if regular:
            progress.sums = (0, 0.0, 0.0)
        self._bar.set_postfix_str(f"loss {loss / steps:.3g}", refresh=False)
        self._bar.update()

    def add_validation(self, scores: dict[str, float], *, scheduled: bool) -> None:
        self._require_finite(scores["loss"], "validation loss")
        self._progress.add_validation(scores, self._train, scheduled=scheduled)
        self._row |= {f"validation_{name}": value for name, value in scores.items()}
        self._write_row()
        self._bar.set_description(f"train (validation kappa {scores['kappa']:.2f})", refresh=False)

    def save(self, fetch_state: Callable[[], dict[str, Any]]) -> None:
        """Has the present step checkpointed, and waits only for the state to reach the host."""
        if self._writer and self._progress.step > self._saved_step:
            with self.timing("checkpoints"):
                self._writer.save(fetch_state(), self._progress)
            self._saved_step = self._progress.step

    def _open(self) -> None:
        self._history = history = HistoryWriter(self.workdir, self._progress.step)
        for outdated in (run_files.RESULTS, run_files.MODEL):
            (self.workdir / outdated).unlink(missing_ok=True)

        def before(state: dict[str, Any], step: int) -> None:
            if not all(np.isfinite(x).all() for x in jax.tree.leaves(state)):
                raise self._diverged("state", step)
            history.flush()  # so that no checkpoint is ahead of the history

        self._writer = CheckpointWriter(self._checkpoints, self._train.keep_checkpoints, before)

    def _write_row(self) -> None:
        if self._history:
            self._history.write(row := self._row | self._times())
            if not self._advised and (advice := input_advice(row)):
                logger.warning("%s", advice)
                self._advised = True

    def _times(self) -> dict[str, float]:
        return self._stopwatch.row((self._progress.step - self._first_step) * self._epochs_a_step)

    def _require_finite(self, value: float, what: str) -> None:
        if not math.isfinite(value):
            if self._writer:
                self._writer.close()
            raise self._diverged(what, self._progress.step)

    def _diverged(self, what: str, step: int) -> InputError:
        steps = self._checkpoints.steps
        kept = f"the last good checkpoint, step {steps[-1]}, is kept" if steps else "none is saved"
        return InputError(
            self.workdir,
            f"the {what} is not finite at step {step}, so training stopped ({kept})",
            "Lower config.train.learning_rate or set config.train.clip_norm, in a new --workdir",
        )
