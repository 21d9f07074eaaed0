"""Measures where a run's time goes."""

import contextlib
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

import jax.monitoring

from stagejax.store.history import TIMES


class Stopwatch(contextlib.AbstractContextManager):
    """Adds this thread's time to the seconds in an `earlier` row of the history.

    Whatever JAX spends tracing and compiling is `compiling`, and the rest is `steps` unless it is
    within `timing`.
    """

    def __init__(self, earlier: Mapping[str, float]) -> None:
        self._seconds = {kind: earlier.get(f"seconds_{kind}", 0.0) for kind in TIMES}
        self._kind, self._thread = "steps", threading.get_ident()
        self._compiling: list[tuple[float, float]] = []
        self._since, self._working_s = time.monotonic(), 0.0
        jax.monitoring.register_event_time_span_listener(self._listen)

    def __exit__(self, *_: object) -> None:
        jax.monitoring.unregister_event_time_span_listener(self._listen)

    @contextlib.contextmanager
    def timing(self, kind: str) -> Iterator[None]:
        outer = self._switch(kind)
        try:
            yield
        finally:
            self._switch(outer)

    def row(self, epochs: int) -> dict[str, float]:
        """Returns the history's columns, given the `epochs` trained on since the watch began."""
        self._switch(self._kind)
        seconds = {f"seconds_{kind}": round(x, 4) for kind, x in self._seconds.items()}
        return seconds | {"epochs_per_second": round(epochs / self._working_s, 1)}

    def _switch(self, kind: str) -> str:
        now, compiling_s = time.monotonic(), sum(end - begin for begin, end in self._compiling)
        working_s = max(now - self._since - compiling_s, 1e-9)
        self._seconds["compiling"] += compiling_s
        self._seconds[self._kind] += working_s
        self._working_s += working_s
        outer, self._kind, self._since, self._compiling = self._kind, kind, now, []
        return outer

    def _listen(self, event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/") and threading.get_ident() == self._thread:
            while self._compiling and self._compiling[-1][0] >= start_time:  # nested in this one
                self._compiling.pop()
            self._compiling.append((start_time, end_time))
