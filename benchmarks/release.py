"""A preset's train step and inference, in turns with those of an earlier release.

python -m benchmarks.release RELEASE [PRESET ...] [--devices 8] [--pairs 6]

RELEASE is a checkout of it. A ratio below 1 means that this code takes less time.
"""

import argparse
import contextlib
import pathlib

from benchmarks.turns import Side, describe_ratio, take_turns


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
                ratio = describe_ratio(*take_turns(sides, work, args.pairs))
                print(f"{preset} on {args.devices}, {work}: {ratio}", flush=True)
            firsts = " against ".join(f"{side.first_step_seconds:.0f}" for side in sides)
            peaks = " against ".join(f"{side.peak_bytes / 1e9:.2f}" for side in sides)
            print(f"  first step after {firsts} s; peak memory {peaks} GB", flush=True)


if __name__ == "__main__":
    main()
