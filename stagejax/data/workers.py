"""Runs a function over items in worker processes, surviving the death of a worker."""

import collections
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import loky

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
    done = 0
    while done < len(items):
        try:
            for result in _map_until_broken(function, items[done:], workers):
                done += 1
                yield result
        except BrokenExecutor:
            # Any of the running items may be the killer. Alone, the next one shows if it is.
            try:
                yield from _map_until_broken(function, items[done : done + 1], 1)
            except BrokenExecutor:
                yield MemoryError("the process that read it crashed or ran out of memory")
            done += 1


def _map_until_broken(
    function: Callable[[Any], Any], items: Sequence[Any], workers: int
) -> Iterator[Any]:
    # Unlike multiprocessing, loky neither forks JAX's threads nor runs the caller's script again.
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_exit_with, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    running: collections.deque[Future] = collections.deque()
    try:
        for item in items:
            running.append(pool.submit(_attempt, function, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(kill_workers=bool(running))


def _attempt(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:
        return error


def _exit_with(parent: int) -> None:
    """A killed parent cannot stop its workers, so each watches for that itself."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
