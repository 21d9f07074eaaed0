"""Silences what libraries write from C++, which neither `sys.stdout` nor a log level reaches."""

import contextlib
import os
from collections.abc import Iterator

STDOUT, STDERR = 1, 2


@contextlib.contextmanager
def muted(descriptor: int) -> Iterator[None]:
    saved = os.dup(descriptor)
    with open(os.devnull, "w") as sink:
        os.dup2(sink.fileno(), descriptor)
    try:
        yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)
