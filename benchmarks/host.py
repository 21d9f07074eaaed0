"""The host's time for a step of `olsen` on 8 CPU devices, in turns with release 0.2.

python -m benchmarks.host RELEASE [--pairs 6] [--data SHARDS]

RELEASE is a checkout of db2426b. Both sides run their own training loop around a step that computes
nothing, on simulated shards in the page cache.
"""

import argparse
import json
import os
import pathlib
import subprocess
import sys
import tempfile

import stagejax
from benchmarks.turns import describe_ratio
from stagejax.simulation import write_cohort

ROOT = pathlib.Path(__file__).parents[1]
CASES = {
    "the paper's batch": {"settings": {}, "write_s": 0},
    "a segment a device": {"settings": {"train.batch_per_device": 1}, "write_s": 0},
    "each write 2 s longer": {"settings": {}, "write_s": 2},
}


def compare(sides: list[subprocess.Popen], job: dict, pairs: int) -> None:
    def run(side: subprocess.Popen, **changes: int) -> dict[str, float]:
        print(json.dumps(job | changes), file=side.stdin, flush=True)
        return json.loads(side.stdout.readline())

    found: list[list[dict[str, float]]] = [[], []]
    for side in sides:
        run(side, steps=15, write_s=0)  # compiles
    for pair in range(pairs):
        for side, runs in list(zip(sides, found, strict=True))[:: -1 if pair % 2 else 1]:
            runs.append(run(side))
    for name in ("host_step_seconds", "checkpoint_stall_seconds"):
        ours, theirs = ([run[name] for run in runs] for runs in found)
        print(f"  {name:<25} {describe_ratio(ours, theirs)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=pathlib.Path)
    parser.add_argument("--data", type=pathlib.Path, help="olsen shards (default: simulate some)")
    parser.add_argument("--pairs", type=int, default=6)
    parser.add_argument("--steps", type=int, default=1500)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if (shards := args.data) is None:
            shards = pathlib.Path(scratch, "shards")
            manifest = write_cohort(pathlib.Path(scratch, "cohort"), nights=12, hours=9, seed=0)
            stagejax.prepare(manifest, "olsen", shards)
        sides = [
            subprocess.Popen(
                [sys.executable, ROOT / "benchmarks/sides/host_loop.py"],
                env={**os.environ, "PYTHONPATH": str(root.resolve()), "TQDM_DISABLE": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for root in (ROOT, args.release)
        ]
        for title, case in CASES.items():
            print(title, flush=True)
            compare(sides, {**case, "data": str(shards), "steps": args.steps}, args.pairs)
        for side in sides:
            side.communicate()


if __name__ == "__main__":
    main()
