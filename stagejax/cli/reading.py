"""The flags of every command that reads recordings or scorings."""

import argparse
import dataclasses
from typing import Any

from stagejax.readers.parsing.options import ReadOptions


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "for what a file does not say itself")
    for field in dataclasses.fields(ReadOptions):
        settings = {**field.metadata, "help": field.metadata["help"].replace("%", "%%")}
        group.add_argument(f"--{field.name.replace('_', '-')}", **settings)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `read_recording`, `read_hypnogram` and `list_recordings`."""
    values = {field.name: getattr(args, field.name) for field in dataclasses.fields(ReadOptions)}
    return {name: value for name, value in values.items() if value is not None}
