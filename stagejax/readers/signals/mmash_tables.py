"""MMASH's Actigraph.csv and RR.csv: rows with a `day` and a clock `time`, and no date."""

import dataclasses
import datetime
import re
from typing import Any

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.channels import find_picked
from stagejax.readers.parsing.clocks import DAY_S, UNDATED
from stagejax.readers.parsing.source import UNKNOWN, Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.signals.beat_table import as_beats, from_intervals
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording

_COLUMNS = {"counts": "axis1", "hr": "hr", "beats": "ibis"}
_KNOWN = {*_COLUMNS.values(), "day", "time"}
_CLOCK = re.compile(r"\s*(\d\d?):([0-5]\d):([0-5]\d)\s*")


def read(source: Source) -> Recording:
    table = Table(source, known=lambda name: name.lower().replace("_", "") in _KNOWN)
    day, time = table.find("day"), table.find("time")
    if day is None or time is None or not table.sample:
        raise source.error("has no rows with a day and a time", "Download it again")
    chosen = _chosen(table)
    table.needed_cells = table.width
    rows = table.columns([day, *chosen.values()], [time])
    seconds = _seconds(source, rows[day], rows[time])
    start = datetime.datetime.combine(UNDATED, datetime.time())
    start, seconds = start + datetime.timedelta(seconds=seconds[0]), seconds - seconds[0]
    signals: dict[str, Any] = {}
    for kind, column in chosen.items():
        name = table.name(column)
        with source.attempt(kind):
            if kind == "beats":
                times_s = from_intervals(source, rows[column], seconds)
                signals[kind] = as_beats(source, times_s, None, name)
            else:
                signal = regrid(source, kind, seconds, rows[column], name)
                signals[kind] = dataclasses.replace(signal, scale="actigraph" * (kind == "counts"))
    return Recording(start=start, format="MMASH", **signals)


def _chosen(table: Table) -> dict[str, int]:
    source = table.source
    found = {kind: table.find(name) for kind, name in _COLUMNS.items()}
    for kind, pick in source.picks.items():
        if pick:
            column = find_picked(source, table.header, pick)[0]
            if kind == UNKNOWN:  # the other axes and their magnitude are counts too
                found = {next((k for k in found if found[k] == column), "counts"): column}
            elif kind in found:
                found[kind] = column
    return {kind: i for kind, i in found.items() if i is not None and kind in source.kinds}


def _seconds(source: Source, days: np.ndarray, clocks: np.ndarray) -> np.ndarray:
    """Some people's second day is numbered -29, so only a change of the number counts."""
    seconds = np.empty(len(clocks))
    for row, text in enumerate(clocks):
        if not (match := _CLOCK.fullmatch(text)):
            raise source.error(f"has {text[:40]!r} as a time", "Write it like 23:05:00")
        seconds[row] = 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])
    midnights = (np.diff(seconds) < -DAY_S / 2) | (np.abs(np.diff(days)) > 0)
    seconds[1:] += DAY_S * np.cumsum(midnights)
    limits.check_span(source, float(np.ptp(seconds)))
    return seconds
