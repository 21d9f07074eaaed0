"""`stagejax sweep --config=GRID --data DIR --workdir DIR`."""

import argparse
import sys

from stagejax.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser, "GRID")
    parser.add_argument(
        "--data", required=True, metavar="DIR", help="shards, a manifest or a cohort folder"
    )
    parser.add_argument("--workdir", required=True, metavar="DIR", help="the sweep's folder")
    parser.add_argument(
        "--dry-run", action="store_true", help="check the configs, and list and place the jobs"
    )
    flags.add_shard(parser, "job")
    flags.add_at_once(parser, "job")
    flags.add_devices(parser, hosts=True)
    parser.epilog = (
        "A preset in place of a grid is cross-validated. --config.folds=0,1 (or all) and "
        "--config.seeds=0,1,2 replace the grid's own."
    )


def run(args: argparse.Namespace) -> int:
    primary = flags.start_devices(args)
    from stagejax.experiments.sweep import sweep
    from stagejax.report.text import format_summary

    swept = sweep(
        args.config,
        args.data,
        args.workdir,
        overrides=args.overrides,
        shard=args.shard,
        dry_run=args.dry_run,
        devices=args.devices,
        at_once=args.at_once,
        trust_code=args.trust_code,
    )
    if primary and args.dry_run:
        print("\n".join(f"{state:<6} {path}" for path, state in swept.jobs.items()))
    elif primary and swept.summary:
        print(format_summary(swept.summary))
    for path, error in swept.errors.items():
        print(f"failed {path}: {error}", file=sys.stderr)
    return 2 if swept.errors else 0
