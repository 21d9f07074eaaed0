"""Progress bars that stay readable in a log file, and when several jobs run at once."""

import contextlib
import contextvars
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from tqdm import tqdm

JOB: contextvars.ContextVar[str | None] = contextvars.ContextVar("job", default=None)
"""Which of several jobs this thread speaks for, so that a log can tell them apart."""

_LISTENER: contextvars.ContextVar[Callable[[str], None] | None]
_LISTENER = contextvars.ContextVar("listener", default=None)
_BRIEF = "{desc} {n_fmt}/{total_fmt} [{remaining} left{postfix}]"


class _Lines:
    """Gives each drawing a line of its own, so that no message lands at the end of one."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say

    def write(self, text: str) -> None:
        if text.strip():
            self._say(text.strip())


def progress_bar(items: Iterable | None, label: str, unit: str, **options: Any) -> tqdm:
    """On stderr. Where that is no terminal, it is drawn only twice a minute."""
    file: Any
    if listener := _LISTENER.get():
        file, seconds = _Lines(listener), 0.5
        options |= {"bar_format": _BRIEF, "position": 0}
    elif sys.stderr.isatty():
        file, seconds = sys.stderr, 0.5
    else:
        file, seconds = _Lines(lambda line: print(f"{line}\n", end="", file=sys.stderr)), 30
    pace = {"mininterval": seconds, "maxinterval": 60, "miniters": 1}
    return tqdm(items, label, file=file, unit=unit, **pace | options)


@contextlib.contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Within it, this thread's bars are not drawn, but told to `listener` in a few words."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


class Overview(contextlib.AbstractContextManager):
    """A bar of finished jobs, over a line for each running one. In a log, all share one line."""

    def __init__(self, jobs: int, *, disable: bool) -> None:
        self._bar = progress_bar(
            None, "jobs", "job", total=jobs, disable=disable, miniters=0, smoothing=0
        )
        self._lines: list[tqdm] = []

    def show(self, ended: int, running: Mapping[str, str]) -> None:
        texts = [f"{name}: {text}" for name, text in running.items()]
        if self._bar.disable or not sys.stderr.isatty():
            self._bar.set_postfix_str("; ".join(texts), refresh=False)
        else:
            self._draw(texts)
        self._bar.update(ended - self._bar.n)

    def __exit__(self, *_: object) -> None:
        self._draw([])
        self._bar.close()

    def _draw(self, texts: list[str]) -> None:
        while len(self._lines) > len(texts):
            self._lines.pop().close()
        while len(self._lines) < len(texts):
            place = len(self._lines) + 1
            self._lines.append(tqdm(bar_format="  {desc}", position=place, leave=False))
        for line, text in zip(self._lines, texts, strict=True):
            line.set_description_str(text)
