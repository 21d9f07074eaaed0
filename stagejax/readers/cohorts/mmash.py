"""MMASH (Rossi 2020): a day of beats, heart rate and ActiGraph counts a person, and no stages."""

import pathlib
from collections.abc import Sequence

from stagejax.readers.assembly import Part
from stagejax.readers.cohorts.matching import by_id
from stagejax.readers.entries import Entry
from stagejax.readers.parsing.options import ReadOptions


def entries(files: Sequence[pathlib.Path], options: ReadOptions) -> list[Entry]:
    watches, straps = (by_id(files, rf"(user_\d+)/{name}\.csv") for name in ("Actigraph", "RR"))
    found = []
    for name in sorted({*watches, *straps}, key=lambda name: int(name[5:])):
        parts = [Part(watches[name], {"counts": "", "hr": ""})] if name in watches else []
        parts += [Part(straps[name], {"beats": ""})] if name in straps else []
        found.append(Entry(name, name, tuple(parts), "mmash", options=options))
    return found
