"""Two processes that stay alive and take turns, so that a drifting machine slows both alike."""

import json
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

_TURN_S = 0.25  # short work is repeated for this long
_SETTLE_S = 0.25  # a side's threads go on spinning for a while after its turn


def serve(works: Mapping[str, Callable[[], object]], **facts: Any) -> None:
    """A side's loop: for each work that is named on stdin, answers with its seconds."""
    print(json.dumps(facts), flush=True)
    for line in sys.stdin:
        name, _, least = line.partition(" ")
        seconds: list[float] = []
        while sum(seconds) <= float(least):
            began = time.perf_counter()
            works[name]()
            seconds.append(time.perf_counter() - began)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(json.dumps({"seconds": statistics.median(seconds), "peak": peak}), flush=True)


class Side:
    """`python -m module job`, from an empty compilation cache, up to its first train step."""

    def __init__(
        self, module: str, job: dict[str, Any], checkout: os.PathLike | None = None
    ) -> None:
        self._cache = tempfile.TemporaryDirectory()
        environment = {
            **os.environ,
            **job.get("environment", {}),
            "XDG_CACHE_HOME": self._cache.name,
        }
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        began = time.perf_counter()
        self._process = subprocess.Popen(
            [sys.executable, "-m", module, json.dumps(job)],
            env={**environment, "TF_CPP_MIN_LOG_LEVEL": "3"},
            cwd=checkout,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.facts, self.peak_bytes = self._answer(), 0
        self.time("train", 0)
        self.first_step_seconds = time.perf_counter() - began

    def time(self, work: str, least_seconds: float = _TURN_S) -> float:
        print(work, least_seconds, file=self._process.stdin, flush=True)
        answer = self._answer()
        self.peak_bytes = answer["peak"]
        return answer["seconds"]

    def close(self) -> None:
        self._process.communicate()
        self._cache.cleanup()

    def _answer(self) -> dict[str, Any]:
        if not (line := self._process.stdout.readline()):
            sys.exit(f"{self._process.args[2]} ended with {self._process.wait()}")
        return json.loads(line)


def take_turns(sides: Sequence[Side], work: str, pairs: int) -> list[list[float]]:
    """Each side's seconds, after a turn that warms up. Who goes first alternates."""
    seconds: list[list[float]] = [[] for _ in sides]
    for pair in range(pairs + 1):
        for side, found in list(zip(sides, seconds, strict=True))[:: -1 if pair % 2 else 1]:
            time.sleep(_SETTLE_S)
            found.append(side.time(work))
    return [found[1:] for found in seconds]


def describe_ratio(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """Returns both medians, and the median ratio with its 95% interval or else its range."""
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    low, high = median_interval(ratios) or (min(ratios), max(ratios))
    medians = " against ".join(f"{statistics.median(side):.3g} s" for side in (ours, theirs))
    return f"{medians}: {statistics.median(ratios):.3f} ({low:.3f} to {high:.3f})"


def median_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """The sign test's, of at least 95%, which assumes no distribution. It needs 6 values."""
    count, ordered = len(values), sorted(values)
    tails = [sum(math.comb(count, n) for n in range(k + 1)) / 2**count for k in range(count)]
    outside = sum(tail <= 0.025 for tail in tails)
    return (ordered[outside - 1], ordered[-outside]) if outside else None
