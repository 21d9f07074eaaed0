"""`stagejax ensemble RUN RUN... --out DIR`."""

import argparse

from stagejax.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", nargs="+", metavar="RUN", help="finished runs with the same classes"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the ensemble's own run folder")
    parser.add_argument(
        "--combine", default="mean", choices=("mean", "max"), help="of the members' probabilities"
    )
    flags.add_trust_code(parser)


def run(args: argparse.Namespace) -> None:
    from stagejax.experiments.ensemble import ensemble

    print(ensemble(args.runs, args.out, combine=args.combine, trust_code=args.trust_code).path)
