"""Cross-validates `watch` on real nights with this checkout and with another, in turn.

python -m benchmarks.grid OTHER_CHECKOUT --sleep-accel DIR --folds CSV [--pairs 3] [--steps N]

Five folds by three seeds. The whole `sweep` command is timed, from an empty compilation cache.
Each side has prepared its own shards beforehand. Pairs alternate which side goes first.
"""

import argparse
import csv
import os
import pathlib
import statistics
import subprocess
import sys
import tempfile


def run(checkout: pathlib.Path, cache: pathlib.Path, *words: object) -> tuple[float, float]:
    """Runs a command of that checkout, and gives its wall and processor seconds."""
    environment = {**os.environ, "PYTHONPATH": str(checkout), "XDG_CACHE_HOME": str(cache)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-m", "stagejax", *map(str, words)]
    before = os.times()
    done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True)
    after = os.times()
    if done.returncode:
        sys.exit(f"{done.stderr[-3000:]}\n{' '.join(command)} ended with {done.returncode}")
    return after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4])


def main() -> None:
    def path(text: str) -> pathlib.Path:
        return pathlib.Path(text).resolve()

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=path)
    parser.add_argument("--sleep-accel", type=path, required=True)
    parser.add_argument("--folds", type=path, required=True)
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--steps", type=int, help="in place of the preset's 1,200")
    args = parser.parse_args()
    sides = {"this": pathlib.Path(__file__).resolve().parents[1], "other": args.other}
    flags = [f"--config.data.splits_file={args.folds}", f"--config.seeds={args.seeds}"]
    flags += [f"--config.train.max_steps={args.steps}"] if args.steps else []

    ratios = []
    with tempfile.TemporaryDirectory() as name:
        scratch = pathlib.Path(name)
        for side, checkout in sides.items():
            out = f"--out={scratch / side}"
            run(checkout, scratch, "prepare", args.sleep_accel, "--config=watch", out)
        for pair in range(args.pairs):
            seconds = {}
            for side in reversed(sides) if pair % 2 else sides:
                folder = scratch / f"{side}-{pair}"
                places = f"--data={scratch / side}", f"--workdir={folder / 'sweep'}"
                words = "sweep", "--config=watch", *flags, *places
                seconds[side], busy_s = run(sides[side], folder / "cache", *words)
                with open(folder / "sweep" / "summary.csv") as file:
                    (row,) = csv.DictReader(file)
                print(
                    f"{side:<6}{seconds[side]:7.1f} s, {busy_s:7.1f} s of processor time; "
                    f"{row['runs']} runs, kappa {float(row['kappa']):.4f}, "
                    f"SD over seeds {float(row['kappa_sd'] or 'nan'):.4f}",
                    flush=True,
                )
            ratios.append(seconds["other"] / seconds["this"])
    each = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    print(f"this checkout is {statistics.median(ratios):.2f} times as fast (pairs: {each})")


if __name__ == "__main__":
    main()
