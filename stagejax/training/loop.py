"""The training loop: steps, validation, checkpoints, and stopping for any reason."""

import collections
import contextlib
import itertools
import logging
import math
import threading
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict
from tqdm import tqdm

from stagejax.data.cohort import Cohort
from stagejax.data.pipeline import Batch
from stagejax.errors import InputError, Interrupted
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.runtime.interruption import stop_requests
from stagejax.store import run_files
from stagejax.store.checkpoints import Checkpoints
from stagejax.store.history import HistoryWriter
from stagejax.store.progress import Progress
from stagejax.system.bars import progress_bar
from stagejax.system.paths import Path, to_json
from stagejax.training import schedules
from stagejax.training.stepper import Stepper

logger = logging.getLogger(__name__)

Validate = Callable[[dict[str, Any]], dict[str, float]]
"""From a model's variables to its `loss`, `accuracy` and `kappa` on the validation set."""


class Trainer:
    """Trains the run in `workdir` to its end, from wherever it stands. Every host runs one."""

    def __init__(
        self,
        config: ConfigDict,
        cohort: Cohort,
        workdir: Path,
        devices: Devices,
        validate: Validate | None,
    ) -> None:
        self._train = train = config.train
        self._workdir, self._validate = workdir, validate
        self._stepper = Stepper(config, devices, cohort.normalization)
        self._batches = self._stepper.batches(cohort, config)
        self._last_step = train.max_steps or train.max_passes * self._batches.steps_per_pass
        self._validate_every = train.validate_every or self._batches.steps_per_pass
        self._checkpoints = Checkpoints(workdir, train.keep_checkpoints)
        self._progress = Progress()
        self._history: HistoryWriter | None = None
        self._unreadable: InputError | None = None
        settings = zlib.crc32(to_json(config.to_dict()).encode())
        self._identity = [settings, cohort.shards.fingerprint, len(devices.local)]

    def fit(self, weights: dict[tuple[str, ...], Any] | None = None) -> None:
        """`weights` replace a new run's random ones."""
        hosts.require_same(self._identity, self._workdir, "config, shards or number of devices")
        hosts.require_visible(self._workdir / run_files.CONFIG)
        with stop_requests() as stop, hosts.together():
            if resumed := self._checkpoints.resume():
                self._stepper.load(resumed[0])
                self._progress = resumed[1]
                doing = "already finished at" if self._finished() else "resuming from"
                logger.info("%s step %d", doing, self._progress.step)
            else:
                self._stepper.start(weights)
            if not self._finished():
                with self._recording():
                    self._run(stop)
            if self._finished():
                hosts.on_primary(self._write_model)
                hosts.require_visible(self._workdir / run_files.MODEL)
        step = self._progress.step
        # Also after the last step, or a sweep would go on to its next job as if never asked.
        if hosts.sum_over_hosts(np.array(int(stop.is_set()))):
            raise Interrupted(f"stopped and saved at step {step}; the same command resumes")
        if step < self._last_step:
            logger.info("stopped early: no gain in %d validations", self._progress.stale)

    def _write_model(self) -> None:
        with contextlib.suppress(InputError):
            run_files.read_variables(self._workdir)
            return  # training deletes it first, so one that is there and whole is this run's last
        best = self._checkpoints.restore(self._progress.best_step)[0]
        variables = best["average"] or best["variables"]
        run_files.write_variables(self._workdir, variables, self._progress.best_step)

    def _finished(self) -> bool:
        return self._progress.step >= self._last_step or self._progress.out_of_patience(self._train)

    def _run(self, stop: threading.Event) -> None:
        train, first = self._train, self._progress.step
        running: collections.deque[dict] = collections.deque()
        logger.info("compiling the step")
        with (
            self._stream(first) as batches,
            contextlib.ExitStack() as profiler,
            progress_bar(
                None,
                "train",
                "step",
                initial=first,
                total=self._last_step,
                disable=not hosts.is_primary(),
            ) as bar,
        ):
            for step, batch in enumerate(self._stepper.prefetch(batches), first + 1):
                if (step,) == train.profile_steps[:1]:
                    profiler.enter_context(jax.profiler.trace(self._workdir / "profile"))
                halt = stop.is_set() or self._unreadable is not None
                running.append(self._stepper.step(batch, self._rate(step), halt))

                saving = step == self._last_step or step % train.checkpoint_every == 0
                profiled, stopping = (step,) == train.profile_steps[1:], False
                settling = saving or profiled or self._validates(step)
                # Metrics are read a step late, so the device is never left waiting for the host.
                while len(running) > (0 if settling or stopping else 1):
                    done = {name: float(x) for name, x in jax.device_get(running.popleft()).items()}
                    # Several hosts must stop at the same step, so they go by the step's own flag.
                    stopping |= done["stop"] > 0 or (stop.is_set() and hosts.count() == 1)
                    if done["stop"] > 0:
                        jax.block_until_ready(list(running))
                        self._require_readable()
                    self._record(done, bar)
                if profiled:
                    profiler.close()
                if saving or stopping or self._progress.leader == step or self._finished():
                    self._save()
                if stopping or self._finished():
                    return

    @contextlib.contextmanager
    def _stream(self, first: int) -> Iterator[Iterator[Batch]]:
        """A host that cannot read its rows must still take the step, or the others would hang.

        So it repeats its first batch and raises the stop flag, and that step is never recorded.
        """

        def batches() -> Iterator[Batch]:
            try:
                yield from itertools.chain([opening], stream)
            except InputError as error:
                self._unreadable = error
                yield from itertools.repeat(opening)

        with contextlib.ExitStack() as held:
            with hosts.together():
                stream = held.enter_context(self._batches.stream(first, self._last_step))
                opening = next(stream)
            yield batches()

    def _require_readable(self) -> None:
        with hosts.together():
            if self._unreadable:
                raise self._unreadable

    def _rate(self, step: int) -> float:
        return schedules.learning_rate(
            self._train,
            step - 1,
            last_step=self._last_step,
            steps_per_pass=self._batches.steps_per_pass,
            plateaus=self._progress.plateaus,
        )

    def _validates(self, step: int) -> bool:
        due = step == self._last_step or step % self._validate_every == 0
        return due and self._validate is not None

    def _record(self, done: dict[str, float], bar: tqdm) -> None:
        progress = self._progress
        progress.add_step(done["loss"], done["accuracy"])
        self._require_finite(math.isfinite(done["loss"]), "loss")
        step, (steps, loss, accuracy) = progress.step, progress.sums
        row = {
            "step": step,
            "loss": loss / steps,
            "accuracy": accuracy / steps,
            "learning_rate": done["learning_rate"],
        }
        if self._validate and self._validates(step):
            scores = self._validate(self._stepper.state.scoring_variables)
            self._require_finite(math.isfinite(scores["loss"]), "validation loss")
            progress.add_validation(scores, self._train, scheduled=step % self._validate_every == 0)
            row |= {f"validation_{name}": value for name, value in scores.items()}
            bar.set_description(f"train (validation kappa {scores['kappa']:.2f})", refresh=False)
        due = step % self._train.log_every == 0
        if self._history and (due or "validation_loss" in row or step in (1, self._last_step)):
            self._history.write(row)
        if due:
            progress.sums = (0, 0.0, 0.0)
        bar.set_postfix_str(f"loss {row['loss']:.3g}", refresh=False)
        bar.update()

    def _save(self) -> None:
        stored = self._stepper.store()
        self._require_finite(all(np.isfinite(x).all() for x in jax.tree.leaves(stored)), "state")
        hosts.on_primary(lambda: self._history.flush() if self._history else None)
        self._checkpoints.save(stored, self._progress)

    def _require_finite(self, finite: bool, what: str) -> None:
        if finite:
            return
        steps = self._checkpoints.steps
        kept = (
            f"the last good checkpoint, step {steps[-1]}, is kept"
            if steps
            else "before any checkpoint"
        )
        raise InputError(
            self._workdir,
            f"the {what} is not finite at step {self._progress.step}, so training stopped ({kept})",
            "Lower config.train.learning_rate or set config.train.clip_norm, in a new --workdir",
        )

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        def begin() -> None:
            for outdated in (run_files.RESULTS, run_files.MODEL):
                (self._workdir / outdated).unlink(missing_ok=True)
            self._history = HistoryWriter(self._workdir, self._progress.step)

        hosts.on_primary(begin)
        try:
            yield
        finally:
            # After a full disk these fail again, and would hide the first and clearer error.
            with contextlib.suppress(InputError, OSError):
                if self._history:
                    self._history.close()
