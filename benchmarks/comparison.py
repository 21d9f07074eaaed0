"""Starts the two sides of a comparison and prints it."""

import os
import statistics
import subprocess
import sys
from collections.abc import Sequence


def run_module(module: str, *arguments: object, cache: str) -> str:
    """The output of `python -m module`, with `cache` as the only place for compiled programs."""
    environment = {**os.environ, "XDG_CACHE_HOME": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stderr[-3000:]}\n{' '.join(command)} ended with {done.returncode}")
    return done.stdout


def print_header() -> None:
    print(f"{'':<14}{'stagejax':<30}{'Keras':<30}Keras / stagejax")


def print_row(label: str, ours: Sequence[float], theirs: Sequence[float], unit: str) -> None:
    """Medians, with the range where there are several runs."""

    def cell(values: Sequence[float]) -> str:
        spread = f" ({min(values):.3g} to {max(values):.3g})" if len(values) > 1 else ""
        return f"{statistics.median(values):.3g} {unit}{spread}"

    ratio = statistics.median(theirs) / statistics.median(ours)
    print(f"{label:<14}{cell(ours):<30}{cell(theirs):<30}{ratio:.2f}", flush=True)
