"""STAGES: an EDF beside a CSV of events with clock times. A repeat night's name ends in _1."""

import pathlib
from collections.abc import Sequence

from stagejax.readers.assembly import Part, assemble_by_time_of_day
from stagejax.readers.cohorts.matching import by_id
from stagejax.readers.entries import Entry
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import STAGES

_NIGHT = r"((?-i:[A-Z]{4})\d{5}(?:_\d)?)"


def entries(files: Sequence[pathlib.Path], options: ReadOptions) -> list[Entry]:
    edfs = by_id(files, rf"{_NIGHT}\.edf")
    folders = {path.parent for path in edfs.values()}
    scorings = by_id([path for path in files if path.parent in folders], rf"{_NIGHT}\.csv")
    if not edfs.keys() & scorings.keys():
        return []
    options = options.with_defaults(date_order="mdy")
    found = []
    for name, path in edfs.items():
        parts = (Part(path), *([Part(scorings[name], {STAGES: ""})] if name in scorings else []))
        subject = name.partition("_")[0]
        found.append(
            Entry(
                name, subject, parts, "stages", options=options, assembler=assemble_by_time_of_day
            )
        )
    return found
