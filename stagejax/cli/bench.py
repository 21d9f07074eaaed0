"""`stagejax bench --config=PRESET`: the real train step and inference, timed."""

import argparse

from stagejax.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    parser.add_argument("--steps", type=int, default=5, metavar="N", help="timed runs (default: 5)")
    parser.add_argument("--json", action="store_true", help="print JSON")
    flags.add_devices(parser, hosts=True)


def run(args: argparse.Namespace) -> None:
    primary = flags.start_devices(args)
    from stagejax.config import get_config
    from stagejax.experiments.bench import bench
    from stagejax.system.paths import to_json

    found = bench(get_config(args.config, args.overrides), steps=args.steps, devices=args.devices)
    text = (
        "{parameters:,} parameters on {devices} x {device_kind}\n"
        "compile      {compile_seconds:.1f} s\n"
        "train step   {train_step_seconds:.3g} s for {batch_size} x {segment_epochs} epochs "
        "({epochs_per_second:,.0f} epochs a second)\n"
        "one segment  {predict_seconds:.3g} s\n"
        "peak memory  {gigabytes:.2f} GB"
    ).format(**found, gigabytes=found["peak_memory_bytes"] / 1e9)
    if primary:
        print(to_json(found) if args.json else text)
