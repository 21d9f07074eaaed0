"""`stagejax predict` on one 8 h EDF with Olsen's network, whole process, beside Keras and SciPy.

python -m benchmarks.predict [--repeats 5]

The sides take turns. The first turn, which fills the compilation cache, is shown apart.
"""

import argparse
import pathlib
import tempfile
import time

from benchmarks.comparison import print_header, print_row, run_module


def _set_up(folder: pathlib.Path, cache: str) -> pathlib.Path:
    """Writes a simulated night, a run of one step and the twin's weights; returns the EDF."""
    cohort, shards = folder / "cohort", folder / "shards"
    rates = "--ppg-rate-hz", 256, "--acc-rate-hz", 100
    split = "--config.data.test_fraction=0", "--config.data.validation_fraction=0"
    short = (
        "--config.train.max_steps=1",
        "--config.train.batch_size=1",
        "--config.train.monitor=last",
    )
    for command in (
        ("simulate", cohort, "--nights", 1, "--hours", 8, *rates),
        ("prepare", cohort / "manifest.csv", "--config=olsen", "--out", shards),
        ("train", "--config=olsen", *split, *short, "--data", shards, "--workdir", folder / "run"),
    ):
        run_module("stagejax", *command, cache=cache)
    run_module("benchmarks.sides.with_keras", "save", folder / "twin.weights.h5", cache=cache)
    return max(cohort.rglob("*.edf"), key=lambda path: path.stat().st_size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        edf = _set_up(folder, str(folder / "set_up_cache"))
        commands = (
            ("stagejax", "predict", edf, "--model", folder / "run", "--out", folder / "out"),
            (
                "benchmarks.sides.with_keras",
                "predict",
                folder / "twin.weights.h5",
                edf,
                folder / "out.csv",
            ),
        )
        sides: tuple[list[float], ...] = [], []
        for _ in range(repeats + 1):
            for command, seconds in zip(commands, sides, strict=True):
                start = time.perf_counter()
                run_module(*command, cache=str(folder / "cache"))
                seconds.append(time.perf_counter() - start)
    print_header()
    print_row("warm cache", *(seconds[1:] for seconds in sides), "s")
    print_row("first time", *(seconds[:1] for seconds in sides), "s")


if __name__ == "__main__":
    main()
