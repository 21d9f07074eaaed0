"""`stagejax find-rate --config=PRESET --data DIR`: the learning-rate range test."""

import argparse

from stagejax.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    parser.add_argument("--data", required=True, metavar="DIR", help="shards from `prepare`")
    parser.add_argument(
        "--out", default="rates.png", metavar="PNG", help="the plot (default: rates.png)"
    )
    parser.add_argument(
        "--steps", type=int, default=100, metavar="N", help="rates to try (default: 100)"
    )
    parser.add_argument(
        "--lowest", type=float, default=1e-7, metavar="RATE", help="the first (default: 1e-7)"
    )
    parser.add_argument(
        "--highest", type=float, default=1.0, metavar="RATE", help="the last (default: 1)"
    )
    flags.add_devices(parser, hosts=True)


def run(args: argparse.Namespace) -> None:
    primary = flags.start_devices(args)
    from stagejax.config import get_config
    from stagejax.report.training_figures import write_rate_finder_plot
    from stagejax.training.rate_finder import find_rate

    found = find_rate(
        get_config(args.config, args.overrides, trust_code=args.trust_code),
        args.data,
        steps=args.steps,
        lowest=args.lowest,
        highest=args.highest,
        devices=args.devices,
    )
    if not primary:
        return
    write_rate_finder_plot(args.out, found.rates, found.smoothed, found.suggested)
    low, high = found.suggested
    print(f"the loss falls between the rates {low:.1e} and {high:.1e}; see {args.out}")
