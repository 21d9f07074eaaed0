"""DREAMT: one table for each person, with the E4's signals and a stage on every row."""

import pathlib
from collections.abc import Sequence

from stagejax.readers.assembly import Part
from stagejax.readers.cohorts.matching import by_id
from stagejax.readers.entries import Entry
from stagejax.readers.parsing.options import ReadOptions


def entries(files: Sequence[pathlib.Path], options: ReadOptions) -> list[Entry]:
    # Where both are there, the 64 Hz file has the same wrist signals in a tenth of the bytes.
    found = by_id(files, r"(S\d{3})_PSG_df[^/]*\.csv") | by_id(files, r"(S\d{3})_whole_df\.csv")
    options = options.with_defaults(acc_unit="g/64", time_unit="s")
    return [
        Entry(name, name, (Part(path),), "dreamt", options=options)
        for name, path in sorted(found.items())
    ]
