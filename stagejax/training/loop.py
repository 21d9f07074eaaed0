"""The training loop: the next batches, a call of steps, and whatever is then due."""

import collections
import concurrent.futures
import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable, Generator
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.data.pipeline import Batch, TrainingBatches
from stagejax.errors import InputError, Interrupted
from stagejax.runtime import hosts
from stagejax.runtime.interruption import stop_requests
from stagejax.store import run_files
from stagejax.store.checkpoints import Checkpoints, Resumed
from stagejax.store.progress import Progress
from stagejax.system.background import prefetched
from stagejax.training import schedules
from stagejax.training.recorder import Recorder
from stagejax.training.stepper import Stepper
from stagejax.training.steps import Taken

logger = logging.getLogger(__name__)

Validate = Callable[[dict[str, Any]], dict[str, float]]
"""A function from a model's variables to its validation `loss`, `accuracy` and `kappa`."""


class Trainer:
    """Trains a run to its end, from wherever it stands. Every host runs one."""

    def __init__(
        self,
        config: ConfigDict,
        stepper: Stepper,
        batches: TrainingBatches,
        checkpoints: Checkpoints,
        validate: Validate | None,
        resumed: Resumed | None = None,
    ) -> None:
        self._config, self._train = config, (train := config.train)
        self._stepper, self._batches = stepper, batches
        self._checkpoints, self._validate = checkpoints, validate
        self._last_step = train.max_steps or train.max_passes * batches.steps_per_pass
        self._validate_every = train.validate_every or batches.steps_per_pass
        self._stored, self._progress = resumed if resumed is not None else ({}, Progress())
        self._running: collections.deque[tuple[Taken, int, list[float]]] = collections.deque()
        self._unreadable: InputError | None = None

    @property
    def finished(self) -> bool:
        return self._progress.step >= self._last_step or self._progress.out_of_patience(self._train)

    def fit(self, weights: dict[tuple, Any] | None = None) -> None:
        """Goes on from the checkpoint, or else from random weights and any given by their paths."""
        with stop_requests() as stop, hosts.together():
            if self._stored:
                self._stepper.load(self._stored)
                doing = "already finished at" if self.finished else "resuming from"
                logger.info("%s step %d", doing, self._progress.step)
            if not self.finished:
                places = self._checkpoints, self._progress, self._last_step
                with Recorder(self._config, *places) as recorder:
                    if not self._stored:
                        self._stepper.start(weights)
                    self._run(recorder, stop)
            if self.finished:
                hosts.on_primary(lambda: self._checkpoints.write_model(self._progress.best_step))
                hosts.require_visible(self._checkpoints.workdir / run_files.MODEL)
        step = self._progress.step
        # Also after the last step, or a sweep would go on to its next job as if never asked.
        if any(hosts.all_gather(stop.is_set())):
            raise Interrupted(f"stopped and saved at step {step}; the same command resumes")
        if step < self._last_step:
            logger.info("stopped early: no gain in %d validations", self._progress.stale)

    def _run(self, recorder: Recorder, stop: threading.Event) -> None:
        train, stepper, progress = self._train, self._stepper, self._progress
        saved_at = time.monotonic()
        with contextlib.closing(self._calls(recorder)) as calls, contextlib.ExitStack() as profiler:
            for block, first, steps in calls:
                if (steps[0],) == train.profile_steps[:1]:
                    profiler.enter_context(jax.profiler.trace(recorder.workdir / "profile"))
                rates, step = [self._rate(step) for step in steps], steps[-1]
                halt = stop.is_set() or bool(self._unreadable or recorder.failure)
                if halt and hosts.count() == 1:  # Only other hosts have to be told through a call.
                    self._collect(recorder, all_of_them=True)
                    break
                late = time.monotonic() - saved_at > (train.checkpoint_every_s or math.inf)
                taken = stepper.advance(block, first, rates, halt, save=late)
                self._running.append((taken, first, rates))

                halted, overdue = self._collect(recorder, all_of_them=self._is_due(step))
                if halted:
                    break
                if self._validate and self._validates(step):
                    with recorder.timing("validation"):
                        scores = self._validate(stepper.state.scoring_variables)
                    recorder.add_validation(scores, scheduled=step % self._validate_every == 0)
                if (step,) == train.profile_steps[1:]:
                    profiler.close()
                if self.finished:
                    break
                is_best = progress.best_scheduled_step == step
                if overdue or is_best or step % train.checkpoint_every == 0:
                    recorder.save(stepper.store)
                    saved_at = time.monotonic()
        recorder.save(stepper.store)
        if self._unreadable:
            raise self._unreadable

    def _calls(self, recorder: Recorder) -> Generator[tuple[Batch, int, range], None, None]:
        """Yields each call's block of batches, the first of them to take, and its steps' numbers.

        A host that cannot read must still make its calls, or the others would hang. It passes the
        last block again, and halts them.
        """

        def wait(coming: concurrent.futures.Future) -> None:
            # While the device has work, nothing is lost by waiting.
            while self._running and not (coming.done() or self._running[-1][0].halted.is_ready()):
                concurrent.futures.wait([coming], timeout=0.002)
            with recorder.timing("input"):
                coming.exception()

        steps, length = range(self._progress.step, self._last_step), self._stepper.steps_per_call
        blocks = prefetched(self._stepper.blocks(self._batches, steps), wait=wait)
        with contextlib.closing(blocks):
            with hosts.together():
                block = next(blocks)
            for begin in steps[::length]:
                done, end = begin, min(begin + length, self._last_step)
                for last in range(begin + 1, end + 1):
                    if last == end or self._is_due(last):
                        yield block, done - begin, range(done + 1, last + 1)
                        done = last
                try:
                    block = next(blocks, block)
                except InputError as error:
                    self._unreadable = error

    def _collect(self, recorder: Recorder, all_of_them: bool) -> tuple[bool, bool]:
        """Records the running calls, and tells whether any host asked to halt, and to save.

        Unless the state is needed, the last call is left running, so that the device stays busy.
        """
        saves = False
        while len(self._running) > (0 if all_of_them or saves else 1):
            taken, first, rates = self._running.popleft()
            halted, save, metrics = jax.device_get(taken)
            if halted:
                return True, False
            saves |= bool(save)
            for n, rate in enumerate(np.array(rates, np.float32).tolist(), first):
                recorder.add_step(float(metrics.loss[n]), float(metrics.accuracy[n]), rate)
        return False, saves

    def _rate(self, step: int) -> float:
        return schedules.learning_rate(
            self._train,
            step - 1,
            last_step=self._last_step,
            steps_per_pass=self._batches.steps_per_pass,
            plateaus=self._progress.plateaus,
        )

    def _is_due(self, step: int) -> bool:
        """Tells whether the loop needs the state just after `step`."""
        first, last = self._train.profile_steps or (0, 0)
        saves = step % self._train.checkpoint_every == 0
        return saves or self._validates(step) or step in (first - 1, last, self._last_step)

    def _validates(self, step: int) -> bool:
        due = step == self._last_step or step % self._validate_every == 0
        return due and self._validate is not None
