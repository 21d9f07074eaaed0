"""Runs jobs side by side: every worker of every host takes the next one as soon as it is free."""

import contextlib
import contextvars
import functools
import logging
import threading
from collections.abc import Callable, Mapping
from typing import Any

from stagejax.errors import Interrupted
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices, confined_to
from stagejax.runtime.interruption import stop_requests
from stagejax.scheduling.job_queue import JobQueue
from stagejax.scheduling.placement import Placement
from stagejax.scheduling.worker import Task, WorkerProcess, failure_of
from stagejax.system.bars import JOB, Overview, reporting_to
from stagejax.system.paths import Path

logger = logging.getLogger(__name__)

Worker = Callable[[Task, threading.Event, Callable[[str], None]], str | None]
"""Runs a task until the event is set, reporting its progress, and says why it failed."""


def run_side_by_side(
    tasks: Mapping[str, Task], placement: Placement, workdir: Path
) -> dict[str, str]:
    """Why each task that failed did. All hosts call it with the same tasks, and get the same.

    Raises:
        Interrupted: On all hosts after a signal to any, once the running jobs have saved.
    """
    with stop_requests() as stop, contextlib.ExitStack() as held:
        host = _Host(tasks, stop, queue := JobQueue(len(tasks), workdir))
        overview = held.enter_context(Overview(len(tasks), disable=not hosts.is_primary()))
        try:
            host.start(_workers(placement, held))
            while not all(status.get("idle") for status in host.exchange()):
                statuses = [status for status in host.statuses if status]
                running = {
                    job: text for status in statuses for job, text in status["running"].items()
                }
                overview.show(sum(status["ended"] for status in statuses), running)
                queue.asking.wait(queue.interval_s)
                queue.asking.clear()
        except BaseException:
            host.give_up()
            raise
        overview.show(sum(status["ended"] for status in host.statuses), {})
    queue.remove()
    if any(hosts.all_gather(stop.is_set())):
        raise Interrupted("stopped, and every run under way is saved; the same command resumes")
    failures = {name: why for status in host.statuses for name, why in status["failures"].items()}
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

    def __init__(self, tasks: Mapping[str, Task], stop: threading.Event, queue: JobQueue) -> None:
        self._tasks, self._stop, self._queue = list(tasks.items()), stop, queue
        self._working: list[Worker] = []
        self._running: dict[str, str] = {}
        self._outcomes: dict[str, str | None] = {}
        self.statuses: list[dict[str, Any]] = []

    def start(self, workers: list[Worker]) -> None:
        self._working = list(workers)
        for worker in workers:
            context = contextvars.copy_context()
            threading.Thread(target=context.run, args=(self._work, worker), daemon=True).start()

    def exchange(self) -> list[dict[str, Any]]:
        """A request to stop spreads to all hosts with their statuses."""
        self.statuses = self._queue.exchange(self._status(idle=not self._working))
        if any(status.get("stopping") for status in self.statuses):
            self._stop.set()
            self._queue.close()
        return self.statuses

    def give_up(self) -> None:
        self._stop.set()
        self._queue.close()
        self._queue.exchange(self._status(idle=True))

    def _status(self, idle: bool) -> dict[str, Any]:
        outcomes = self._outcomes.copy()
        return {
            "idle": idle,
            "stopping": self._stop.is_set(),
            "running": self._running.copy(),
            "ended": len(outcomes),
            "failures": {name: why for name, why in outcomes.items() if why and idle},
        }

    def _work(self, worker: Worker) -> None:
        while not self._stop.is_set() and (number := self._queue.take()) is not None:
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
        self._queue.asking.set()
