"""`stagejax download`: an open cohort from PhysioNet."""

import argparse

from stagejax.readers.cohorts.download import (
    CONNECTIONS,
    OPEN_COHORTS,
    OPEN_MIRROR,
    PHYSIONET,
    download,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", help=", ".join(f"{name} ({c.size})" for name, c in OPEN_COHORTS.items())
    )
    parser.add_argument("folder", help="where to put it; the same command again resumes")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="PATTERN",
        help="fetch only files whose paths contain this, such as a subject; may be repeated",
    )
    parser.add_argument(
        "--base-url",
        default=PHYSIONET,
        help=f"a mirror, such as {OPEN_MIRROR} (default: %(default)s)",
    )
    parser.add_argument(
        "--connections",
        type=int,
        default=CONNECTIONS,
        metavar="N",
        help="files fetched at once (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    files = download(
        args.name, args.folder, base_url=args.base_url, only=args.only, connections=args.connections
    )
    print(f"{len(files)} files in {args.folder}, all matching their checksums")
