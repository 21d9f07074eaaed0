"""`stagejax train --config=PRESET --data DIR --workdir RUN`."""

import argparse

from stagejax.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    parser.add_argument("--data", required=True, metavar="DIR", help="shards from `prepare`")
    parser.add_argument("--workdir", required=True, metavar="RUN", help="the run's folder")
    parser.add_argument(
        "--restart",
        action="store_true",
        help="if the run has lost all of its checkpoints, begin again at step 0",
    )
    flags.add_at_once(parser, "member")
    flags.add_devices(parser, hosts=True)


def run(args: argparse.Namespace) -> None:
    from stagejax.config import get_config

    config = get_config(args.config, args.overrides, trust_code=args.trust_code)
    primary = flags.start_devices(args)
    from stagejax.experiments.train import train

    trained = train(
        config,
        args.data,
        args.workdir,
        devices=args.devices,
        at_once=args.at_once,
        restart=args.restart,
    )
    if primary:
        print(trained.path)
