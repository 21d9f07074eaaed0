"""`stagejax import-weights FILE --config=olsen:released --out RUN`."""

import argparse

from stagejax.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="Keras's .h5, such as model-best.h5")
    flags.add_config(parser)
    parser.add_argument("--out", required=True, metavar="RUN", help="a new folder for the run")


def run(args: argparse.Namespace) -> None:
    from stagejax.config import get_config
    from stagejax.experiments.import_weights import import_weights

    print(
        import_weights(
            args.file, get_config(args.config, args.overrides, trust_code=args.trust_code), args.out
        ).path
    )
