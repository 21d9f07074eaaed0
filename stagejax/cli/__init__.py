"""The command line. Each command is a module with `add_arguments(parser)` and `run(args)`.

Only the command that is asked for gets imported, and it imports the library inside `run`, so that
help is instant.
"""

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

import stagejax
from stagejax.errors import InputError, Interrupted

COMMANDS = {
    "demo": "simulate, prepare, train, evaluate and report, offline",
    "simulate": "write a simulated cohort",
    "download": "fetch an open cohort from PhysioNet",
    "inspect": "show what the readers see in a file, or a run's state and provenance",
    "prepare": "turn a manifest or a cohort folder into shards",
    "train": "train a model; the same command again resumes",
    "evaluate": "score a run on people that it never saw",
    "sweep": "run a grid of configs over folds and seeds",
    "reproduce": "run a paper's grids, and report our results beside its own",
    "predict": "write hypnograms for recordings",
    "compare": "measure the agreement of two scorings",
    "report": "write one HTML file for a run, a sweep or predictions",
    "ensemble": "combine finished runs into one",
    "importance": "rank a classical model's inputs by SHAP, class by class",
    "export": "write a run as a small self-contained model, with StableHLO",
    "import-weights": "make a run of the Keras weights that Olsen's authors publish",
    "find-rate": "sweep the learning rate and plot the loss",
    "bench": "time the train step and inference on this hardware",
}


def build_parser(commands: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """A parser that lists every command and knows the flags of `commands`."""
    parser = argparse.ArgumentParser(
        prog="stagejax", description="Sleep staging from wearable signals."
    )
    parser.add_argument("--version", action="version", version=f"stagejax {stagejax.__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        if name in commands:
            module = importlib.import_module(f"stagejax.cli.{name.replace('-', '_')}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status: 2 for a mistake in the input."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = build_parser(words[:1])
    words, overrides = _split_overrides(words)
    args = parser.parse_args(words)
    if overrides and not hasattr(args, "config"):
        parser.error(f"{args.command} takes no config, so no --config.{next(iter(overrides))}")
    args.overrides = overrides
    _log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not fit the locale
    try:
        return args.run(args) or 0
    except InputError as error:
        print(f"stagejax: error: {error}", file=sys.stderr)
        return 2
    except Interrupted as interruption:
        print(f"stagejax: {interruption}", file=sys.stderr)
        return 143
    except KeyboardInterrupt:
        print("stagejax: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader of a pipe has left; without this Python complains again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        from stagejax.system.paths import storage_errors

        if not isinstance(error, storage_errors()):
            raise
        remedy = "Check the path, its permissions and the free space"
        print(f"stagejax: error: {' '.join(str(error).split())}. {remedy}.", file=sys.stderr)
        return 2


def _split_overrides(words: list[str]) -> tuple[list[str], dict[str, str]]:
    """Takes out `--config.key=value` and `--config.key value`, which argparse cannot declare."""
    rest, overrides = [], {}
    queue = list(words)
    while queue:
        word = queue.pop(0)
        if not word.startswith("--config."):
            rest.append(word)
            continue
        key, equals, value = word.removeprefix("--config.").partition("=")
        if not equals:
            value = queue.pop(0) if queue and not queue[0].startswith("--") else "true"
        overrides[key] = value
    return rest, overrides


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm  # writes above a progress bar instead of through it

        from stagejax.system.bars import JOB

        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        line = prefix + (f"{JOB.get()}: " if JOB.get() else "") + record.getMessage()
        if sys.stderr.isatty():
            tqdm.write(line, file=sys.stderr)
        else:
            sys.stderr.write(f"{line}\n")  # in one piece, as other threads write too


def _log_to_stderr() -> None:
    logger = logging.getLogger("stagejax")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
