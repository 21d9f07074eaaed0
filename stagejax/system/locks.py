"""Keeps a second process out of a folder that is being written."""

import contextlib
import fcntl
import itertools
import logging
import threading
import time
import uuid
from collections.abc import Iterator

from stagejax.errors import InputError
from stagejax.system.paths import Path, is_local, write_atomic

logger = logging.getLogger(__name__)

_LOCK = ".lock"
_LEASE = ".lease"
_RENEW_EVERY_S = 10.0
_MISSED_RENEWALS = 6  # before the holder counts as dead


@contextlib.contextmanager
def lock_folder(folder: Path, *, wait: bool = False) -> Iterator[None]:
    """Refuses, or waits, while another process holds the folder. A dead one holds nothing."""
    with contextlib.ExitStack() as held:
        if not (is_local(folder) and _flock(folder, wait, held)):
            held.enter_context(_lease(folder, wait))
        yield


def _flock(folder: Path, wait: bool, held: contextlib.ExitStack) -> bool:
    """The kernel lets go however the process ends. False where the file system has no locks."""
    folder.mkdir(parents=True, exist_ok=True)
    file = held.enter_context(open(folder / _LOCK, "a"))  # noqa: SIM115
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise _in_use(folder) from None
    except OSError:  # Lustre and NFS can be mounted that way
        return False
    return True


@contextlib.contextmanager
def _lease(folder: Path, wait: bool) -> Iterator[None]:
    """The holder keeps changing a file. Others watch it, so no two clocks need to agree."""
    path, released = folder / _LEASE, threading.Event()
    me, renewals = uuid.uuid4().hex, itertools.count()

    def renew() -> None:
        write_atomic(path, f"{me} {next(renewals)}\n")

    def mine() -> bool:
        return _holder(path).startswith(me.encode())

    def keep_renewing() -> None:
        while not released.wait(_RENEW_EVERY_S):
            with contextlib.suppress(Exception):  # whatever the store raises; the next may do
                if mine():
                    renew()

    while not mine():
        if _is_alive(path):
            if not wait:
                raise _in_use(folder)
            continue
        renew()
        time.sleep(_RENEW_EVERY_S / 5)  # of two that start at once, the later writer keeps it
    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        released.set()
        thread.join()
        if mine():
            path.unlink(missing_ok=True)


def _is_alive(lease: Path) -> bool:
    """Watches the lease until it is renewed, is given up or has long been still."""
    if not (first := _holder(lease)):
        return False
    patience_s = _RENEW_EVERY_S * _MISSED_RENEWALS
    logger.info("%s is held; watching up to %.0f s for a sign of life", lease.parent, patience_s)
    deadline = time.monotonic() + patience_s
    while (now := _holder(lease)) == first and time.monotonic() < deadline:
        time.sleep(_RENEW_EVERY_S / 5)
    return now not in (first, b"")


def _holder(lease: Path) -> bytes:
    try:
        return lease.read_bytes()
    except FileNotFoundError:
        return b""


def _in_use(folder: Path) -> InputError:
    remedy = "Wait for it to end, or choose another --workdir"
    return InputError(folder, "is in use by another stagejax process", remedy)
