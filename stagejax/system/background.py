"""Makes an iterator's next items in a thread, while the caller works on the present one."""

import collections
import concurrent.futures
import contextvars
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_END: Any = object()


def prefetched(
    items: Iterable[_Item],
    depth: int = 2,
    wait: Callable[[concurrent.futures.Future], object] = concurrent.futures.Future.exception,
) -> Generator[_Item, None, None]:
    """Yields `items`, of which up to `depth` are made ahead. An error is raised in its turn.

    Args:
        wait: Called with each item's future before its result is taken.
    """
    iterator, context = iter(items), contextvars.copy_context()
    thread = concurrent.futures.ThreadPoolExecutor(1, "prefetch")
    coming: collections.deque[concurrent.futures.Future] = collections.deque()
    try:
        while True:
            while len(coming) <= depth:
                coming.append(thread.submit(context.run, lambda: next(iterator, _END)))
            wait(coming[0])
            if coming[0].result() is _END:
                return
            yield coming.popleft().result()
    finally:
        thread.shutdown(cancel_futures=True)
