"""Runs a function over items in worker processes, surviving the death of a worker."""

import collections
import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import loky

from stagejax.parts import Part, admit, admitted

_WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", ""),  # a crash gets one line
}


def map_in_workers(
    function: Callable[[Any], Any], items: Sequence[Any], workers: int | None
) -> Iterator[Any]:
    """Yields each item's result, or the exception that it raised, in order.

    Only a few results wait at a time, so memory does not grow with the number of items.
    `workers` defaults to the number of cores; 0 works in this process.
    """
    if workers == 0:
        yield from (_attempt(function, item) for item in items)
        return
    workers = min(workers or loky.cpu_count(), len(items))
    while items := items[(yield from _map_until_broken(function, items, workers)) :]:
        if workers == 1:
            yield MemoryError("the process that read it crashed or ran out of memory")
            items = items[1:]
        else:
            # Any item under way may be the killer. With one worker it is the first unfinished.
            yield from map_in_workers(function, items[: _ahead(workers)], 1)
            items = items[_ahead(workers) :]


def _ahead(workers: int) -> int:
    return 2 * workers + 1


def _map_until_broken(
    function: Callable[[Any], Any], items: Sequence[Any], workers: int
) -> Generator[Any, None, int]:
    """Returns how many items it got through."""
    if not items:
        return 0
    # Unlike multiprocessing, loky neither forks JAX's threads nor runs the caller's script again.
    with _quiet_trackers():
        pool = loky.ProcessPoolExecutor(
            workers, initializer=_serve, initargs=(os.getpid(), admitted()), env=_WORKER_ENVIRONMENT
        )
        running = collections.deque([_submit(pool, function, items[0])])
    try:
        for done in range(len(items)):
            for item in items[done + len(running) : done + _ahead(workers)]:
                running.append(_submit(pool, function, item))
            error = running[0].exception()
            if isinstance(error, BrokenExecutor):
                return done
            finished = running.popleft()
            yield error or finished.result()
    finally:
        pool.shutdown(kill_workers=bool(running))
    return len(items)


@contextlib.contextmanager
def _quiet_trackers() -> Iterator[None]:
    """A pool starts processes that tidy up after a killed parent, and would say so at length."""
    quiet = "ignore:resource_tracker"
    os.environ.setdefault("PYTHONWARNINGS", quiet)
    try:
        yield
    finally:
        if os.environ.get("PYTHONWARNINGS") == quiet:
            del os.environ["PYTHONWARNINGS"]


def _submit(pool: loky.ProcessPoolExecutor, function: Callable, item: Any) -> Future:
    try:
        return pool.submit(_attempt, function, item)
    except BrokenExecutor as error:  # in its turn, as earlier results may be waiting
        failed: Future = Future()
        failed.set_exception(error)
        return failed


def _attempt(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:
        return error


def _serve(parent: int, parts: list[Part]) -> None:
    """Ctrl-C is the parent's to handle. If that is killed instead, the worker has to notice."""
    admit(parts)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
