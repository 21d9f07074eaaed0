"""`stagejax download`: an open cohort from PhysioNet."""

import argparse

from stagejax.readers.cohorts.download import OPEN_COHORTS, PHYSIONET, download


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", help=", ".join(OPEN_COHORTS))
    parser.add_argument("folder", help="where to put it; the same command again resumes")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="PATTERN",
        help="fetch only files whose paths contain this, such as a subject; may be repeated",
    )
    parser.add_argument("--base-url", default=PHYSIONET, help="a mirror (default: %(default)s)")


def run(args: argparse.Namespace) -> None:
    files = download(args.name, args.folder, base_url=args.base_url, only=args.only)
    print(f"{len(files)} files in {args.folder}, all matching their checksums")
