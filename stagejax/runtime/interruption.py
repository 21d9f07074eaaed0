"""Turns SIGTERM and Ctrl-C into a request that the loop can honour between two steps."""

import contextlib
import contextvars
import signal
import threading
from collections.abc import Iterator

_REQUESTED: contextvars.ContextVar[threading.Event] = contextvars.ContextVar("requested")


@contextlib.contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """Within another, or in a thread that has a copy of its context, the request is that one's."""
    requested = _REQUESTED.get(None) or threading.Event()
    token = _REQUESTED.set(requested)
    try:
        with _handling(requested):
            yield requested
    finally:
        _REQUESTED.reset(token)


@contextlib.contextmanager
def _handling(requested: threading.Event) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread may handle signals
        return

    def handle(number: int, _frame: object) -> None:
        if number == signal.SIGINT and requested.is_set():
            raise KeyboardInterrupt
        requested.set()

    previous = {number: signal.signal(number, handle) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
