"""Time and peak memory of each command on a small and a large cohort, and on a 14-day recording.

python -m benchmarks.scale [--nights 200 2000] [--hours 0.5]
"""

import argparse
import os
import pathlib
import subprocess
import sys
import tempfile
import time


def measure(label: str, *words: object) -> None:
    """Runs a command in its own process. The peak is that of the largest process, workers too."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "stagejax", *map(str, words)]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log).pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    seconds = time.perf_counter() - began
    print(f"{label:<14}{words[0]:<10}{seconds:7.1f} s {usage.ru_maxrss / 1e6:6.2f} GB", flush=True)


def cohort(folder: pathlib.Path, nights: int, hours: float) -> None:
    label, shards, run = f"{nights} nights", folder / "shards", folder / "run"
    measure(label, "simulate", folder / "cohort", f"--nights={nights}", f"--hours={hours}")
    measure(label, "prepare", folder / "cohort/manifest.csv", "--config=demo", "--out", shards)
    # Steps in proportion to the nights, and one validation.
    length = f"--config.train.max_steps={nights // 10}", f"--config.train.validate_every={nights}"
    measure(label, "train", "--config=demo", *length, "--data", shards, "--workdir", run)
    measure(label, "evaluate", run)
    measure(label, "report", run)


def days(folder: pathlib.Path, count: int, run: pathlib.Path) -> None:
    label = f"{count} days"
    measure(label, "simulate", folder, "--nights=1", f"--hours={24 * count}")
    command = "predict", folder / "sim0-0000.edf", "--out", folder / "predictions"
    measure(f"{label}, watch", *command)
    measure(f"{label}, demo", *command, "--model", run)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--hours", type=float, default=0.5)
    parser.add_argument("--days", type=int, nargs="*", default=[1, 14])
    args = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as name:
        scratch = pathlib.Path(name)
        for nights in args.nights:
            cohort(scratch / f"{nights}-nights", nights, args.hours)
        for count in args.days:
            days(scratch / f"{count}-days", count, scratch / f"{args.nights[0]}-nights" / "run")


if __name__ == "__main__":
    main()
