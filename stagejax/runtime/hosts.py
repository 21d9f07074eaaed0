"""How the processes of one run agree: on values, on who writes, and on having failed.

Every exchange begins with the same all-gather, so a host that has failed can answer whichever one
the others have reached.
"""

import contextlib
import contextvars
import json
import logging
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from stagejax.errors import InputError
from stagejax.system.paths import Path, to_json, write_atomic

logger = logging.getLogger(__name__)

_VISIBLE_WITHIN_S = 90  # NFS remembers for up to a minute that a file was not there
_POLL_S = 0.2
_MESSAGE_BYTES = 4096
_APART = contextvars.ContextVar("apart", default=False)


def count() -> int:
    """Returns how many hosts share the work at hand. Use it in place of `jax.process_count()`."""
    # Starts no backend, so that a CPU can still be asked for more devices afterwards.
    return 1 if _APART.get() or not jax.distributed.is_initialized() else jax.process_count()


def index() -> int:
    """Returns this host's place among those that share the work at hand."""
    return jax.process_index() if count() > 1 else 0


def is_primary() -> bool:
    """Tells whether this is the one host that writes."""
    return index() == 0


@contextlib.contextmanager
def apart() -> Iterator[None]:
    """Lets this thread work as if there were no other host."""
    token = _APART.set(True)
    try:
        yield
    finally:
        _APART.reset(token)


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Makes a block that all hosts leave together, and that fails on all if it fails on one."""
    try:
        yield
    except Exception as error:
        if not getattr(error, "known_to_all_hosts", False):
            all_gather(failure=error)
        raise
    all_gather()


def on_primary(action: Callable[[], object]) -> None:
    """Runs `action` on one host while the others wait."""
    with together():
        if is_primary():
            action()


def on_primary_at_length(action: Callable[[], object], folder: Path) -> None:
    """Runs a long `action` on one host. The others watch a file, as a collective would time out."""
    if count() > 1:
        busy = folder / from_primary(lambda: f".busy-{uuid.uuid4().hex}")
        on_primary(lambda: write_atomic(busy, ""))
        require_visible(busy)
    with together():
        try:
            if is_primary():
                action()
            while not is_primary() and busy.exists():
                time.sleep(_POLL_S)
        finally:
            if is_primary() and count() > 1:
                busy.unlink(missing_ok=True)


def from_primary(action: Callable[[], Any]) -> Any:
    """Gives all hosts what `action` returns on one: a small value that JSON can hold."""
    with together():
        value = action() if is_primary() else None
    return all_gather(value)[0]


def sum_over_hosts(values: np.ndarray) -> np.ndarray:
    all_gather()
    return values if count() == 1 else _gather_arrays(values).sum(axis=0)


def require_same(value: Any, source: object, what: str) -> None:
    values = all_gather(value)
    if other := next((n for n, theirs in enumerate(values) if theirs != values[0]), None):
        remedy = "Run the same command on every host, with the same files"
        raise InputError(source, f"processes 0 and {other} differ in {what}", remedy)


def require_visible(path: Path) -> None:
    """Waits until every host sees a file that one of them has written."""
    deadline = time.monotonic() + _VISIBLE_WITHIN_S
    with together():
        while count() > 1 and not path.exists():
            if time.monotonic() > deadline:
                cause = "was written by another process, but is not there on this host"
                remedy = "Give a folder that all hosts share: a bucket or a network file system"
                raise InputError(path, cause, remedy)
            time.sleep(_POLL_S)


def all_gather(value: Any = None, *, failure: Exception | None = None) -> list[Any]:
    """Returns every host's value, or raises another's failure. The caller raises its own."""
    if count() == 1:
        return [value]
    message = to_json([value, failure and _describe(failure)], indent=None).encode()
    rows = _gather_arrays(np.frombuffer(message.ljust(_MESSAGE_BYTES), np.uint8), failure)
    values, failures = zip(*(json.loads(row.tobytes()) for row in rows), strict=True)
    for number, (source, cause, remedy) in ((n, why) for n, why in enumerate(failures) if why):
        error = failure or InputError(f"process {number}: {source}", cause, remedy)
        error.known_to_all_hosts = True  # type: ignore[attr-defined]
        if failure is None:
            raise error
    return list(values)


def _describe(error: Exception) -> list[str]:
    parts = [type(error).__name__, str(error), "See that process's output"]
    if isinstance(error, InputError):
        parts = [error.source, error.cause, error.remedy]
    while len(json.dumps(parts)) > _MESSAGE_BYTES - len("[null, ]"):
        parts = [part[: max(map(len, parts)) // 2] for part in parts]
    return parts


def _gather_arrays(values: np.ndarray, failure: Exception | None = None) -> np.ndarray:
    try:
        return multihost_utils.process_allgather(values)
    except (RuntimeError, ValueError) as error:
        logger.error(
            "process %d has lost touch with another (%s). Run the same command again on every "
            "host; it resumes from the last checkpoint.",
            *(jax.process_index(), str(failure or error).partition("\n")[0][-160:]),
        )
        sys.stderr.flush()
        os._exit(1)  # Without a host the runtime cannot shut down: it would wait, and then abort.
