"""Decides how many jobs run at once, and what each of them gets."""

import dataclasses
from collections.abc import Callable

from stagejax.errors import InputError
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.system import resources

_PROCESS_BYTES = 1.5e9  # JAX, TensorFlow and the compiler
_USABLE = 0.8  # of the memory


@dataclasses.dataclass(frozen=True)
class Placement:
    """Each host has `workers`, and each worker runs one job after another.

    A worker is a thread with `devices` of the host's, since one process owns all of a TPU's chips.
    On a plain CPU it is a process that computes on `threads`: XLA shares one pool among all
    that a process runs, and small programs lose a third of their time to it.
    """

    workers: int
    devices: int = 1
    threads: int | None = None

    def __str__(self) -> str:
        if self.threads:
            each = f"in a process of its own on {counted(self.threads, 'core')}"
        else:
            each = f"on {counted(self.devices, 'device')}"
        spread = f" on each of {hosts.count()} hosts" if hosts.count() > 1 else ""
        return f"{self.workers} at a time{spread}, each {each}"


def check_at_once(at_once: int | None) -> None:
    if at_once is not None and at_once < 1:
        raise InputError("--at-once", f"cannot be {at_once}", "Give 1 or more")


def place(
    jobs: int, job_bytes: Callable[[], int], devices: int | None, at_once: int | None
) -> Placement | None:
    """None if the jobs had better take turns on everything that there is.

    Rounding and dropout follow what a job gets. So `jobs` must count the finished ones too, or a
    resumed job would end otherwise than an uninterrupted one.
    """
    workers = -(-jobs // hosts.count())
    if at_once:
        workers = min(workers, at_once // hosts.count())
    if min(jobs, at_once or jobs) < max(2, hosts.count()):
        return None
    found = Devices(devices)
    if devices is None and found.total == 1 and found.local[0].platform == "cpu":
        if not at_once:
            fitting = resources.memory_bytes() * _USABLE // (_PROCESS_BYTES + job_bytes())
            workers = min(workers, resources.cores(), int(fitting))
        return Placement(workers, threads=-(-resources.cores() // workers)) if workers > 1 else None

    limit = None if at_once else (found.local[0].memory_stats() or {}).get("bytes_limit")
    placement = divide(len(found.local), workers, job_bytes() / (limit * _USABLE) if limit else 0)
    return placement if placement and placement.workers * hosts.count() > 1 else None


def divide(devices: int, workers: int, least: float) -> Placement | None:
    """At most so many workers of one host, each of at `least` so many devices."""
    # Only divisors, so that a worker's chips are neighbours.
    widths = [n for n in range(1, devices + 1) if devices % n == 0 and n >= least]
    if not widths:
        return None
    width = max((n for n in widths if n * workers <= devices), default=widths[0])
    return Placement(min(workers, devices // width), width)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
