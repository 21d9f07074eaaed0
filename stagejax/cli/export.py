"""`stagejax export RUN --out DIR`."""

import argparse

from stagejax.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="a finished run")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder for the model")
    flags.add_step(parser)
    flags.add_trust_code(parser)
    parser.add_argument("--no-stablehlo", action="store_true", help="write only weights and card")


def run(args: argparse.Namespace) -> None:
    from stagejax.experiments.export import export

    print(
        export(
            args.folder,
            args.out,
            step=args.step,
            stablehlo=not args.no_stablehlo,
            trust_code=args.trust_code,
        )
    )
