"""Runs the commands of a comparison and prints it."""

import os
import pathlib
import platform
import re
import statistics
import subprocess
import sys
from collections.abc import Sequence

from benchmarks.turns import median_interval


def run_module(module: str, *arguments: object, cache: str) -> str:
    """The output of `python -m module`, with `cache` as the only place for compiled programs."""
    environment = {**os.environ, "XDG_CACHE_HOME": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stderr[-3000:]}\n{' '.join(command)} ended with {done.returncode}")
    return done.stdout


def processor() -> str:
    source = pathlib.Path("/proc/cpuinfo")
    text = source.read_text() if source.exists() else ""
    fields = dict(re.findall(r"^(model name|cpu family|model|flags)\s*: (.*)", text, re.MULTILINE))
    if "model name" not in fields:
        return f"{platform.processor() or platform.machine()}, {os.cpu_count()} cores"
    known = ("avx2", "avx512f", "avx512_bf16", "amx_bf16")
    return (
        f"{fields['model name']} (family {fields['cpu family']}, model {fields['model']}), "
        f"{len(os.sched_getaffinity(0))} cores, "
        + " ".join(flag for flag in known if flag in fields["flags"].split())
    )


def print_header(baseline: str = "Keras") -> None:
    print(processor())
    print(f"{'':<14}{'stagejax':<30}{baseline:<30}their ratio to ours (95% interval)")


def print_row(label: str, ours: Sequence[float], theirs: Sequence[float], unit: str) -> None:
    """Medians and ranges of runs that were taken in pairs, and the median of the pairs' ratios."""

    def cell(values: Sequence[float]) -> str:
        middle, low, high = (float(f"{f(values):.3g}") for f in (statistics.median, min, max))
        return f"{middle:g} {unit}" + (f" ({low:g} to {high:g})" if len(values) > 1 else "")

    ratios = [other / one for one, other in zip(ours, theirs, strict=True)]
    ratio = f"{statistics.median(ratios):.2f}"
    if interval := median_interval(ratios):
        ratio += " ({:.2f} to {:.2f})".format(*interval)
    print(f"{label:<14}{cell(ours):<30}{cell(theirs):<30}{ratio}", flush=True)
