"""`stagejax report FOLDER`: one HTML file, with its figures and tables beside it."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="FOLDER", help="a run, a sweep or a folder of predictions")
    parser.add_argument(
        "--out", help="an .html file, or a folder for report.html (default: FOLDER)"
    )
    parser.add_argument(
        "--point", metavar="NAME", help="the sweep's point to show in detail (default: the best)"
    )


def run(args: argparse.Namespace) -> None:
    from stagejax.report.reports import write_report

    print(write_report(args.path, args.out, point=args.point))
