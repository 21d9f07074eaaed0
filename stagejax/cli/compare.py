"""`stagejax compare REFERENCE OTHER`: the agreement of two scorings, or paired tests of runs."""

import argparse
import sys

from stagejax.cli.reading import add_reading_arguments, reading_options
from stagejax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "reference",
        metavar="REFERENCE",
        help="a scoring, a folder of scorings or predictions, a run, a cohort folder or a manifest",
    )
    parser.add_argument(
        "others",
        metavar="OTHER",
        nargs="*",
        help="likewise; none if REFERENCE is a table with the columns reference and device, and "
        "more than one only with --paired",
    )
    parser.add_argument(
        "--classes",
        type=int,
        choices=(2, 3, 4, 5),
        help="merge the stages to this many (default: as many as both tell apart)",
    )
    parser.add_argument(
        "--align",
        choices=("auto", "time-of-day", "start"),
        default="auto",
        help="auto goes by the clock if both tell it; time-of-day ignores the dates; start takes "
        "both to count from the same moment",
    )
    parser.add_argument("--json", action="store_true", help="print every number as JSON")
    parser.add_argument(
        "--report", metavar="OUT", help="also write a report to this file or folder"
    )
    parser.add_argument("--other-coding", metavar="CODING", help="--coding for OTHER alone")
    parser.add_argument(
        "--other-epoch-s", metavar="S", type=float, help="--epoch-s for OTHER alone"
    )
    group = parser.add_argument_group("testing runs")
    group.add_argument(
        "--paired",
        action="store_true",
        help="test whether evaluated runs, or a sweep's points, differ on the same subjects",
    )
    group.add_argument("--metric", help="what --paired tests, such as f1_rem (default: kappa)")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    return _test_runs(args) if args.paired else _compare_scorings(args)


def _compare_scorings(args: argparse.Namespace) -> int:
    from stagejax.evaluation.comparison import pair_scorings
    from stagejax.report.text import format_comparison
    from stagejax.system.paths import to_json

    if len(args.others) > 1 or args.metric:
        raise InputError(
            "compare", "takes --metric or a third path only to test runs", "Add --paired"
        )
    other = {"coding": args.other_coding, "epoch_s": args.other_epoch_s}
    comparison = pair_scorings(
        args.reference,
        args.others[0] if args.others else None,
        classes=args.classes,
        align=args.align,
        other_options={name: value for name, value in other.items() if value is not None},
        **reading_options(args),
    )
    results = comparison.results()
    print(to_json(results) if args.json else format_comparison(results))
    if args.report:
        from stagejax.report.reports import write_comparison_report

        print(f"Report: {write_comparison_report(comparison, args.report)}", file=sys.stderr)
    return 2 if comparison.refused else 0


def _test_runs(args: argparse.Namespace) -> int:
    from stagejax.evaluation.significance import compare_runs
    from stagejax.report.text import format_paired_tests
    from stagejax.system.paths import to_json

    if args.report:
        raise InputError("--report", "does not go with --paired", "Use `stagejax report SWEEP`")
    runs = [args.reference, *args.others]
    rows = compare_runs(runs, metric=args.metric or "kappa", classes=args.classes)
    print(to_json(rows) if args.json else format_paired_tests(rows))
    return 0
