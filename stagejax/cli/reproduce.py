"""`stagejax reproduce PAPER --data SOURCE --workdir DIR`."""

import argparse
import sys

from stagejax.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paper",
        metavar="PAPER",
        help="olsen, korkalainen, quino or zhai; PAPER:small tries it out in minutes",
    )
    parser.add_argument(
        "--data",
        required=True,
        nargs="+",
        metavar="SOURCE",
        help="shards, or manifests and cohort folders",
    )
    parser.add_argument(
        "--workdir", required=True, metavar="DIR", help="for the runs and the report"
    )
    parser.add_argument(
        "--grids",
        type=lambda text: text.split(","),
        default=[],
        metavar="A,B",
        help="run only these of the paper's grids",
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="check the configs, and list and place the jobs"
    )
    flags.add_shard(parser, "job")
    flags.add_at_once(parser, "job")
    flags.add_devices(parser, hosts=True)
    parser.set_defaults(config=None)
    parser.epilog = "--config.KEY=VALUE applies to every job, as in `stagejax sweep`."


def run(args: argparse.Namespace) -> int:
    primary = flags.start_devices(args)
    from stagejax.experiments.reproduce import reproduce

    done = reproduce(
        args.paper,
        args.data,
        args.workdir,
        grids=args.grids,
        overrides=args.overrides,
        shard=args.shard,
        dry_run=args.dry_run,
        devices=args.devices,
        at_once=args.at_once,
    )
    if primary and args.dry_run:
        print("\n".join(f"{state:<6} {path}" for path, state in done.jobs.items()))
    for path, error in done.errors.items():
        print(f"failed {path}: {error}", file=sys.stderr)
    if done.report:
        print(done.report)
    return 2 if done.errors else 0
