"""`stagejax predict SOURCE... [--model RUN] --out DIR`: hypnograms."""

import argparse
import sys

from stagejax.cli import flags
from stagejax.cli.reading import add_reading_arguments, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources", nargs="+", metavar="SOURCE", help="a recording, a manifest or a cohort folder"
    )
    parser.add_argument(
        "--model", metavar="RUN", help="a run, an export, or the shipped wrist (default) or watch"
    )
    parser.add_argument(
        "--out", default="predictions", metavar="DIR", help="(default: predictions)"
    )
    flags.add_step(parser)
    flags.add_trust_code(parser)
    for flag in ("--start", "--end"):
        parser.add_argument(flag, metavar="TIME", help="seconds, a clock time, or a date and time")
    parser.add_argument(
        "--per-day", action="store_true", help="one result a day, from noon to noon"
    )
    parser.add_argument(
        "--diary", metavar="FILE", help="times in bed, a row each with the columns start and end"
    )
    parser.add_argument(
        "--find-sleep",
        action=argparse.BooleanOptionalAction,
        help="stage only the sleep that is found, or all as one night (default: find it, "
        "unless --start, --end or --model is given for 14 hours or less)",
    )
    parser.add_argument("--edf", action="store_true", help="also write an EDF+ hypnogram")
    parser.add_argument("--no-picture", action="store_true", help="write no PNG")
    add_reading_arguments(parser)
    flags.add_devices(parser)
    flags.allow_overrides(parser)


def run(args: argparse.Namespace) -> int:
    flags.start_devices(args)
    from stagejax.experiments.predict import predict

    predicted = predict(
        args.sources,
        args.model,
        args.out,
        step=args.step,
        overrides=args.overrides,
        devices=args.devices,
        trust_code=args.trust_code,
        start=args.start,
        end=args.end,
        per_day=args.per_day,
        diary=args.diary,
        find_sleep=args.find_sleep,
        picture=not args.no_picture,
        edf=args.edf,
        **reading_options(args),
    )
    for name, reason in predicted.refused.items():
        print(f"refused {name}: {reason}", file=sys.stderr)
    if predicted.measures:
        print(predicted)
    return 2 if predicted.refused else 0
