"""Reads ranges of bytes from files, on a disk or in a bucket."""

import logging
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterable
from typing import IO

from stagejax.system.paths import Path, failure_reason

logger = logging.getLogger(__name__)

_KEEP_FREE_BYTES = 2 << 30

Reads = Iterable[tuple[int, memoryview]]
"""Where in the file each range begins, and the memory that it fills."""


def read_ranges(file: str, reads: Reads) -> None:
    """Raises ValueError if the file is too short."""
    # A batch of single epochs is thousands of reads, so this skips file objects.
    descriptor = os.open(file, os.O_RDONLY)
    try:
        for offset, target in reads:
            _require_whole(os.preadv(descriptor, [target], offset), target)
    finally:
        os.close(descriptor)


class LocalCopies:
    """Fetches each of a bucket's files once, and reads its ranges from the local disk.

    TensorFlow fetches 64 MiB at a file's first read, however little is asked for, and even true
    ranges would cost a request for each segment. The copies lie end to end in a temporary file
    without a name, which goes with this object or the process, however that ends.
    """

    def __init__(self) -> None:
        self._places: dict[str, tuple[int, int]] = {}  # each copy's start and size
        self._fetching: dict[str, threading.Lock] = {}
        self._appending = threading.Lock()
        self._spool: IO[bytes] | None = None
        self._full = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LocalCopies, ()  # another process makes its own

    def read_ranges(self, file: str, reads: Reads) -> None:
        """As the function of that name. Several threads may call it."""
        with self._fetching.setdefault(file, threading.Lock()):
            content = None if file in self._places else self._fetch(file)
        for offset, target in reads:
            piece = (
                self._copied(file, offset, len(target))
                if content is None
                else content[offset : offset + len(target)]
            )
            _require_whole(len(piece), target)
            target[:] = piece

    def _copied(self, file: str, offset: int, length: int) -> bytes:
        assert self._spool is not None
        start, size = self._places[file]
        return os.pread(self._spool.fileno(), max(min(length, size - offset), 0), start + offset)

    def _fetch(self, file: str) -> bytes:
        content = Path(file).read_bytes()
        with self._appending:
            try:
                if not self._full:
                    self._places[file] = self._append(content), len(content)
            except OSError as error:
                self._full = True
                logger.warning(
                    "no more shards can be copied to this host (%s), so the rest are fetched "
                    "whole at every read, which is slow. Set TMPDIR to a folder on a larger disk",
                    failure_reason(error),
                )
        return content

    def _append(self, content: bytes) -> int:
        if shutil.disk_usage(tempfile.gettempdir()).free < len(content) + _KEEP_FREE_BYTES:
            raise OSError(f"{tempfile.gettempdir()} is nearly full")
        if self._spool is None:
            self._spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._spool.close)
        start, rest = self._spool.tell(), memoryview(content)
        while rest:
            rest = rest[self._spool.write(rest) :]
        return start


def _require_whole(count: int, target: memoryview) -> None:
    if count != len(target):
        raise ValueError("it is cut short")
