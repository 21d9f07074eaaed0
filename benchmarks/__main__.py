"""Runs benchmarks by name, one process at a time. Leave the machine otherwise idle.

python -m benchmarks                  all that compare speed with a baseline
python -m benchmarks olsen predict    only these
python -m benchmarks olsen --pairs 6  further options go to the benchmarks named
python -m benchmarks --list
"""

import argparse
import ast
import pathlib
import subprocess
import sys

from benchmarks.networks import CASES

_SCRIPTS = sorted(
    path
    for path in pathlib.Path(__file__).parent.glob("[a-z]*.py")
    if 'if __name__ == "__main__":' in path.read_text()
    and path.stem != "networks"  # Reached through the cases.
)
_SPEED = (*CASES, "rate", "predict", "frontend", "hrv", "pipeline")


def main() -> int:
    about = {name: case.about for name, case in CASES.items()} | {
        path.stem: (ast.get_docstring(ast.parse(path.read_text())) or "").partition("\n")[0]
        for path in _SCRIPTS
    }
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--list", action="store_true", help="* marks those run by default")
    parser.add_argument("options", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.list:
        for name, text in about.items():
            print(f"{'*' if name in _SPEED else ' '} {name:<18} {text}")
        return 0
    if unknown := [name for name in args.names if name not in about]:
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(about)}")

    failed = []
    for name in args.names or _SPEED:
        print(f"\n== {name}: {about[name]}", flush=True)
        module = ["benchmarks.networks", name] if name in CASES else [f"benchmarks.{name}"]
        if subprocess.run([sys.executable, "-m", *module, *args.options]).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
