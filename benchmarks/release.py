"""A preset's train step and inference, in turns with those of an earlier release.

python -m benchmarks.release RELEASE [PRESET ...] [--devices 8] [--pairs 6]

RELEASE is a checkout of it. A ratio below 1 means that this code takes less time.
"""

import argparse
import contextlib
import pathlib
import statistics

from benchmarks.turns import Side, median_interval, take_turns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=pathlib.Path)
    parser.add_argument("presets", nargs="*", default=["olsen"])
    parser.add_argument("--devices", type=int, default=8)
    parser.add_argument("--pairs", type=int, default=6)
    args = parser.parse_args()
    for preset in args.presets:
        environment = {"JAX_NUM_CPU_DEVICES": str(args.devices)}
        job = {"config": preset, "overrides": {}, "environment": environment}
        with contextlib.ExitStack() as alive:
            sides = [
                alive.enter_context(contextlib.closing(Side("benchmarks.sides.ours", job, root)))
                for root in (pathlib.Path(__file__).parents[1], args.release)
            ]
            for work in ("train", "predict"):
                ours, theirs = take_turns(sides, work, args.pairs)
                ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
                low, high = median_interval(ratios) or (min(ratios), max(ratios))
                print(
                    f"{preset} on {args.devices}, {work}: {statistics.median(ours):.3g} s against "
                    f"{statistics.median(theirs):.3g}: {statistics.median(ratios):.2f} "
                    f"({low:.2f} to {high:.2f})",
                    flush=True,
                )
            firsts = " against ".join(f"{side.first_step_seconds:.0f}" for side in sides)
            peaks = " against ".join(f"{side.peak_bytes / 1e9:.2f}" for side in sides)
            print(f"  first step after {firsts} s; peak memory {peaks} GB", flush=True)


if __name__ == "__main__":
    main()
