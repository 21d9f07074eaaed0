"""Keeps a second process out of a folder that is being written."""

import contextlib
import fcntl
import threading
import time
from collections.abc import Iterator

from stagejax.errors import InputError
from stagejax.paths import Path, is_local, read_json, write_json

LOCK = ".lock"
_LEASE_S = 90


def lock_folder(folder: Path, *, wait: bool = False) -> contextlib.AbstractContextManager[None]:
    return _file_lock(folder, wait) if is_local(folder) else lease(folder, wait)


@contextlib.contextmanager
def _file_lock(folder: Path, wait: bool) -> Iterator[None]:
    """The kernel lets go of it however the process ends, so it is never stale."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / LOCK, "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise _in_use(folder, "Wait for it to end, or choose another --workdir") from None
        yield


@contextlib.contextmanager
def lease(folder: Path, wait: bool) -> Iterator[None]:
    """A bucket has no locks, so the holder keeps renewing a file that otherwise runs out.

    Two processes that start within the same moment may both get it.
    """
    path, released = folder / LOCK, threading.Event()
    while path.exists() and (left_s := read_json(path)["until"] - time.time()) > 0:
        if not wait:
            raise _in_use(folder, f"If that process has died, try again in {left_s:.0f} s")
        time.sleep(min(left_s, 5))

    def renew() -> None:
        write_json(path, {"until": time.time() + _LEASE_S})

    def keep_renewing() -> None:
        while not released.wait(_LEASE_S / 3):
            with contextlib.suppress(InputError):  # the next try still comes in time
                renew()

    renew()
    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        released.set()
        thread.join()
        path.unlink(missing_ok=True)


def _in_use(folder: Path, remedy: str) -> InputError:
    return InputError(folder, "is in use by another stagejax process", remedy)
