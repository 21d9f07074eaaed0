"""Hands jobs out to the workers of all hosts, through files in a folder that they share.

A collective would not do: it needs every device to be free, and times out while one host still has
hours of work. Nor can a bucket lock. So each host keeps one file of its own up to date, which says
how many jobs its workers have asked for, and process 0's also says which host gets which.
"""

import contextlib
import threading
import time
import uuid
from typing import Any

from stagejax.errors import InputError
from stagejax.runtime import hosts
from stagejax.system.paths import Path, is_local, read_json, write_json

_SILENT_FOR_S = 600  # after which a host counts as lost


class JobQueue:
    """All hosts make theirs at the same point, and then call `exchange` every `interval_s`."""

    def __init__(self, jobs: int, workdir: Path) -> None:
        self._jobs, self._me, self._asked = jobs, hosts.index(), 0
        self._folder = workdir / hosts.from_primary(lambda: f".queue-{uuid.uuid4().hex}")
        self._owners: list[int] = []  # the host of each job that has been handed out
        self._statuses: list[dict[str, Any]] = [{} for _ in range(hosts.count())]
        self._heard_at = [time.monotonic()] * hosts.count()
        self._news, self._closed = threading.Condition(), False
        self.interval_s = 0.5 if is_local(workdir) else 2  # a bucket takes one write a second
        self.asking = threading.Event()

    def take(self) -> int | None:
        """Waits for the number of a worker's next job, and returns None if there is none."""
        with self._news:
            ticket, self._asked = self._asked, self._asked + 1
            self.asking.set()
            while not self._closed:
                mine = [job for job, host in enumerate(self._owners) if host == self._me]
                if len(mine) > ticket or len(self._owners) == self._jobs:
                    return mine[ticket] if len(mine) > ticket else None
                self._news.wait()
        return None

    def close(self) -> None:
        """Hands out no more jobs on this host."""
        with self._news:
            self._closed = True
            self._news.notify_all()

    def exchange(self, status: dict[str, Any]) -> list[dict[str, Any]]:
        """Replaces this host's status, and returns every host's latest: empty if it has none."""
        status = {**status, "asked": self._asked, "time": time.time()}
        if self._me == 0:
            self._statuses[0]["asked"], owners = status["asked"], list(self._owners)
            for host, theirs in enumerate(self._statuses):
                owners += [host] * (theirs.get("asked", 0) - self._owners.count(host))
            status["owners"] = owners[: self._jobs]
        if len(self._statuses) > 1:
            self._through_files(status)
        else:
            self._statuses = [status]
        with self._news:
            self._owners = self._statuses[0].get("owners", [])
            self._news.notify_all()
        return self._statuses

    def remove(self) -> None:
        """Deletes the files, once all hosts have come here."""
        hosts.all_gather()
        if hosts.count() > 1:
            hosts.on_primary(lambda: self._folder.rmtree(missing_ok=True))

    def _through_files(self, status: dict[str, Any]) -> None:
        """A host goes by its own file too, so it acts on nothing that the others cannot see."""
        with contextlib.suppress(InputError):  # the next time may do
            write_json(self._folder / f"{self._me}.json", status)
        for host, known in enumerate(self._statuses):
            path = self._folder / f"{host}.json"
            with contextlib.suppress(InputError):
                if (found := read_json(path))["time"] != known.get("time"):
                    self._statuses[host], self._heard_at[host] = found, time.monotonic()
            if time.monotonic() > self._heard_at[host] + _SILENT_FOR_S:
                cause = f"has not been renewed by process {host} in {_SILENT_FOR_S} s"
                raise InputError(path, cause, "Check the free space; the same command resumes")
