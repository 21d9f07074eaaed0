"""`stagejax simulate DIR`: a simulated cohort."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="where the files and manifest.csv go")
    for flag, kind, default, meaning in (
        ("--nights", int, 20, "how many people, with one night each"),
        ("--hours", float, 8.0, "the length of a night"),
        ("--seed", int, 0, "another seed gives other people"),
        ("--ppg-rate-hz", int, 64, "the sampling rate of the PPG"),
        ("--acc-rate-hz", int, 32, "the sampling rate of the acceleration"),
    ):
        parser.add_argument(
            flag, type=kind, default=default, metavar="N", help=f"{meaning} (default: {default})"
        )


def run(args: argparse.Namespace) -> None:
    from stagejax.simulation import write_cohort

    manifest = write_cohort(
        args.folder,
        nights=args.nights,
        hours=args.hours,
        seed=args.seed,
        ppg_rate_hz=args.ppg_rate_hz,
        acc_rate_hz=args.acc_rate_hz,
    )
    print(manifest)
