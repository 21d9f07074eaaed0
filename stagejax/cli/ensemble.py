"""`stagejax ensemble RUN RUN... --out DIR`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", nargs="+", metavar="RUN", help="finished runs with the same classes"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the ensemble's own run folder")
    parser.add_argument(
        "--combine", default="mean", choices=("mean", "max"), help="of the members' probabilities"
    )


def run(args: argparse.Namespace) -> None:
    from stagejax.experiments.ensemble import ensemble

    print(ensemble(args.runs, args.out, combine=args.combine).path)
