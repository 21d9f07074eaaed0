"""Where hosts that work apart take their next job, and tell each other how they stand.

It is kept by JAX's coordinator. A meeting would not do: it needs every device to be free, and
times out while one host still has hours of work.
"""

import contextlib
import itertools
import json
import uuid
from collections.abc import Iterator
from typing import Any

from stagejax.runtime import hosts


class Board:
    """All hosts make theirs at the same point. Any thread may then use it."""

    def __init__(self) -> None:
        self._name = hosts.from_primary(lambda: f"stagejax/{uuid.uuid4().hex}")
        self._hosts, self._me = hosts.count(), hosts.index()
        self._numbers = itertools.count()

    def take(self) -> int:
        """0, 1, 2 and so on, each to one caller on one host."""
        if self._hosts == 1:
            return next(self._numbers)
        with _coordinator() as client:
            return client.key_value_increment(f"{self._name}/taken", 1) - 1

    def exchange(self, note: dict[str, Any]) -> list[dict[str, Any]]:
        """Replaces this host's note, and gives every host's latest: empty if it has none yet."""
        if self._hosts == 1:
            return [note]
        folder = f"{self._name}/notes"
        with _coordinator() as client:
            client.key_value_set(f"{folder}/{self._me}", json.dumps(note), allow_overwrite=True)
            notes = dict(client.key_value_dir_get(folder))
        return [json.loads(notes.get(f"{folder}/{host}", "{}")) for host in range(self._hosts)]


@contextlib.contextmanager
def _coordinator() -> Iterator[Any]:
    from jax._src.distributed import global_state  # JAX has no public way to it; Orbax does so too

    try:
        yield global_state.client
    except RuntimeError as error:
        hosts.abandon(error)
