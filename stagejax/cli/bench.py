"""`stagejax bench --config=PRESET`: the real train step and inference, timed or estimated."""

import argparse
import os
from typing import Any

from stagejax.cli import flags
from stagejax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    parser.add_argument("--steps", type=int, default=5, metavar="N", help="timed runs (default: 5)")
    parser.add_argument(
        "--target",
        metavar="SLICE",
        help="time nothing, but compile for a TPU slice that is not there: v5e-1, v5e-8, v4-8, "
        "v5p-8, v6e-4, ...",
    )
    parser.add_argument("--dump", metavar="FILE", help="with --target: the optimised train step")
    parser.add_argument("--json", action="store_true", help="print JSON")
    flags.add_devices(parser, hosts=True)


def run(args: argparse.Namespace) -> None:
    if args.target is not None:
        return _estimate(args)
    if args.dump:
        raise InputError("--dump", "goes with --target", "Add --target v5e-1, say")
    primary = flags.start_devices(args)
    from stagejax.config import get_config
    from stagejax.experiments.bench import bench
    from stagejax.system.paths import to_json

    found = bench(get_config(args.config, args.overrides), steps=args.steps, devices=args.devices)
    text = (
        "{parameters:,} parameters on {where}\n"
        "compile      {compile_seconds:.1f} s\n"
        "train step   {train_step_seconds:.3g} s for {batch_size} x {segment_epochs} epochs "
        "({epochs_per_second:,.0f} epochs a second)\n"
        "one segment  {predict_seconds:.3g} s\n"
        "peak memory  {gigabytes:.2f} GB"
    ).format(**found, where=_where(found), gigabytes=found["peak_memory_bytes"] / 1e9)
    if primary:
        print(to_json(found) if args.json else text)


def _estimate(args: argparse.Namespace) -> None:
    if args.devices or args.distributed or args.coordinator:
        raise InputError("--target", "names the devices itself", "Leave the other device flags out")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ["JAX_PLATFORMS"] = "cpu"  # On a TPU host, a running job keeps the chips.
    from stagejax.config import get_config
    from stagejax.experiments.estimate import estimate
    from stagejax.system.paths import to_json

    found = estimate(get_config(args.config, args.overrides), args.target, dump=args.dump)
    text = (
        "{parameters:,} parameters on {where}, of {gibibytes:.0f} GiB each\n"
        "These are the compiler's estimates, not timings.\n"
        "train step, {batch_size} x {segment_epochs} epochs\n{step}\n"
        "inference, {inference[segments]} x {inference[segment_epochs]} epochs a chip\n{scoring}"
    ).format(
        **found,
        where=_where(found),
        gibibytes=found["chip_memory_bytes"] / 2**30,
        step=_figures(found),
        scoring=_figures(found["inference"]),
    )
    print(to_json(found) if args.json else text)


def _where(found: dict[str, Any]) -> str:
    from stagejax.runtime.mesh import describe

    keys = "devices", "idle_devices", "stretches", "device_kind"
    return describe(*(found[key] for key in keys))


def _figures(found: dict[str, Any]) -> str:
    left_out = ", ".join(f"{n:,} x {kind}" for kind, n in found["unestimated_operations"].items())
    return (
        f"  time         {1000 * found['estimated_step_seconds']:.3g} ms "
        f"({found['estimated_cycles'] / 1e6:,.1f} million cycles)\n"
        f"  not counted  {left_out or 'nothing'}\n"
        f"  peak memory  {found['peak_memory_bytes'] / 1e9:.2f} GB a chip\n"
        f"  compile      {found['compile_seconds']:.0f} s"
    )
