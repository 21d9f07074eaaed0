"""Runs jobs side by side: every worker of every host takes the next one as soon as it is free."""

import contextlib
import contextvars
import functools
import logging
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stagejax.errors import Interrupted
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices, confined_to
from stagejax.runtime.interruption import stop_requests
from stagejax.scheduling.job_queue import Board
from stagejax.scheduling.placement import Placement
from stagejax.scheduling.worker import Task, WorkerProcess, failure_of
from stagejax.system.bars import JOB, Overview, reporting_to

logger = logging.getLogger(__name__)

_NOTE_EVERY_S = 0.5

Worker = Callable[[Task, threading.Event, Callable[[str], None]], str | None]
"""Runs a task until the event is set, reporting its progress, and says why it failed."""


def run_side_by_side(tasks: Mapping[str, Task], placement: Placement) -> dict[str, str]:
    """Why each task that failed did. All hosts call it with the same tasks, and get the same.

    Raises:
        Interrupted: On all hosts after a signal to any, once the running jobs have saved.
    """
    with stop_requests() as stop, contextlib.ExitStack() as held:
        host = _Host(tasks, stop)
        overview = held.enter_context(Overview(len(tasks), disable=not hosts.is_primary()))
        try:
            host.start(_workers(placement, held))
            while not all(note.get("idle") for note in host.exchange()):
                notes = [note for note in host.notes if note]
                running = {job: text for note in notes for job, text in note["running"].items()}
                overview.show(sum(note["ended"] for note in notes), running)
                host.changed.wait(_NOTE_EVERY_S)
                host.changed.clear()
        except BaseException:
            host.give_up()
            raise
        overview.show(sum(note["ended"] for note in host.notes), {})
    if hosts.sum_over_hosts(np.array(int(stop.is_set()))):
        raise Interrupted("stopped, and every run under way is saved; the same command resumes")
    failures = {name: why for note in host.notes for name, why in note["failures"].items()}
    return {name: failures[name] for name in tasks if name in failures}


def _workers(placement: Placement, held: contextlib.ExitStack) -> list[Worker]:
    if placement.threads:
        processes = [WorkerProcess(placement.threads) for _ in range(placement.workers)]
        return [held.enter_context(contextlib.closing(process)).run for process in processes]
    local, width = Devices().local, placement.devices
    groups = [local[worker * width :][:width] for worker in range(placement.workers)]
    return [functools.partial(_run_on, group) for group in groups]


def _run_on(
    devices: tuple, task: Task, _stop: threading.Event, report: Callable[[str], None]
) -> str | None:
    """Training finds the event by itself, through `stop_requests`."""
    with confined_to(devices), reporting_to(report):
        return failure_of(lambda: task(len(devices)))


class _Host:
    """This host's workers, each driven by a thread, and what it last heard of all hosts."""

    def __init__(self, tasks: Mapping[str, Task], stop: threading.Event) -> None:
        self._tasks, self._stop, self._board = list(tasks.items()), stop, Board()
        self._working: list[Worker] = []
        self._running: dict[str, str] = {}
        self._outcomes: dict[str, str | None] = {}
        self.notes: list[dict[str, Any]] = []
        self.changed = threading.Event()

    def start(self, workers: list[Worker]) -> None:
        self._working = list(workers)
        for worker in workers:
            context = contextvars.copy_context()
            threading.Thread(target=context.run, args=(self._work, worker), daemon=True).start()

    def exchange(self) -> list[dict[str, Any]]:
        """A request to stop spreads to all hosts with their notes."""
        self.notes = self._board.exchange(self._note(idle=not self._working))
        if any(note.get("stopping") for note in self.notes):
            self._stop.set()
        return self.notes

    def give_up(self) -> None:
        self._stop.set()
        self._board.exchange(self._note(idle=True))

    def _note(self, idle: bool) -> dict[str, Any]:
        outcomes = self._outcomes.copy()
        return {
            "idle": idle,
            "stopping": self._stop.is_set(),
            "running": self._running.copy(),
            "ended": len(outcomes),
            "failures": {name: why for name, why in outcomes.items() if why and idle},
        }

    def _work(self, worker: Worker) -> None:
        while not self._stop.is_set() and (number := self._board.take()) < len(self._tasks):
            name, task = self._tasks[number]
            JOB.set(name)
            report = functools.partial(self._running.__setitem__, name)
            report("starting")
            try:
                self._outcomes[name] = worker(task, self._stop, report)
            except Interrupted as interruption:
                logger.info("%s", interruption)
                self._stop.set()
            except BaseException as error:  # nobody else would hear of it, in a thread
                self._outcomes[name] = f"{type(error).__name__}: {error}"
            if failure := self._outcomes.get(name):
                logger.error("failed: %s", failure)
            del self._running[name]
        self._working.remove(worker)
        self.changed.set()
