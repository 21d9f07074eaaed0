"""`stagejax prepare SOURCE --config=PRESET --out DIR`: shards."""

import argparse
import sys

from stagejax.cli import flags
from stagejax.cli.reading import add_reading_arguments, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources", nargs="+", metavar="SOURCE", help="a manifest or a cohort folder"
    )
    flags.add_config(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="where the shards go")
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    flags.add_shard(parser, "recording")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from stagejax.config import get_config
    from stagejax.data.preparation import prepare

    config = get_config(args.config, args.overrides, trust_code=args.trust_code)
    prepared = prepare(
        args.sources,
        config,
        args.out,
        workers=args.workers,
        shard=args.shard,
        **reading_options(args),
    )
    for name, reason in prepared.refused.items():
        print(f"refused {name}: {reason}", file=sys.stderr)
    print(prepared)
    return 2 if prepared.refused else 0
