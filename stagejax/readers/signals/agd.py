"""ActiGraph's .agd: counts in an SQLite database. Axis 1 is the one that sleep scoring uses."""

import contextlib
import dataclasses
import datetime
import sqlite3

import numpy as np

from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording

_TICKS_PER_S = 10**7


def from_ticks(ticks: int) -> datetime.datetime:
    """.NET counts tenths of a microsecond from the year 1."""
    return datetime.datetime.min + datetime.timedelta(microseconds=ticks // 10)


def read(source: Source) -> Recording:
    with source.as_file() as path, source.parsing("an .agd file"):
        address = f"{path.as_uri()}?mode=ro&immutable=1"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            # A view, unlike a table, could compute rows without end.
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            if ("data",) not in tables.fetchall():
                raise ValueError("it has no table of counts")
            query = database.execute("SELECT dataTimestamp, axis1 FROM data")
            rows = np.fromiter(query, [("ticks", np.int64), ("counts", np.float32)])
        if not len(rows):
            raise source.error("holds no counts", "Export it from ActiLife again")
        first = int(rows["ticks"].min())
        start = from_ticks(first)
    times_s = (rows["ticks"] - first) / _TICKS_PER_S
    counts = regrid(source, "counts", times_s, rows["counts"], "axis1")
    counts = dataclasses.replace(counts, scale="actigraph")
    return Recording(counts=counts, start=start, format="ActiGraph AGD")
