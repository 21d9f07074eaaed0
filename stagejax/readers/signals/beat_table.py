"""Lists of heartbeats: their times, the intervals between them, or both."""

import re

import numpy as np

from stagejax.readers.parsing import columns, limits, times
from stagejax.readers.parsing.channels import find_picked, kind_of
from stagejax.readers.parsing.options import SECONDS_PER
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import fold
from stagejax.readers.parsing.timing import TimeColumn, find_time
from stagejax.recording import Beats, Recording

_INTERVAL_S = (0.25, 2.5)  # the range of a usual interval
_NAMED_FILE = r"(^|[-_. ])(rr|rri|ibi|nn|beats|rpeaks)([-_. ]|$)"
_NORMAL = ("1", "1.0", "n", "normal")


def holds_beats(table: Table) -> bool:
    source = table.source
    kinds = {kind_of(name) for name in table.header}
    if "beats" in source.picks:
        return True
    # Beside a waveform, an interval column holds its last value on every row.
    if kinds & {"ppg", "acc"} or set(source.picks) - {""}:
        return False
    if any(columns.find(table.header, role) is not None for role in ("beat", "interval")):
        return True
    if {"seconds", "type"} <= {fold(name) for name in table.header}:  # NSRR's R-points
        return True
    return not table.header and bool(re.search(_NAMED_FILE, source.path.name.lower()))


def read(table: Table) -> Recording:
    source = table.source
    time, interval = _layout(table)
    kind = table.find("type", "beattype", "symbol")
    clock = None if time is None else TimeColumn(table, time)
    numbers = ([] if interval is None else [interval]) + (clock.numbers if clock else [])
    texts = ([] if kind is None else [kind]) + (clock.texts if clock else [])
    column = table.columns(numbers, texts)
    normal = None
    if kind is not None:
        normal = np.array([label.strip().lower() in _NORMAL for label in column[kind]])
    found = None
    if clock:
        clock.add(column)
        found = clock.times(longest_step_s=10.0)
    if interval is None:
        assert found is not None and time is not None
        name, times_s = table.name(time), found.seconds
    else:
        name = table.name(interval)
        intervals_s = _in_seconds(source, column[interval], name)
        times_s = _from_intervals(source, intervals_s, found.seconds if found else None)
        if len(times_s) > len(intervals_s) and normal is not None:
            normal = np.append(True, normal)
    beats = as_beats(source, times_s, normal, name)
    return Recording(beats=beats, start=found.start if found else None, format="beat list")


def as_beats(source: Source, times_s: np.ndarray, normal: np.ndarray | None, name: str) -> Beats:
    """Beats in order and each once, if they come at a heart's pace."""
    times_s, order = np.unique(np.where(np.isfinite(times_s), times_s, np.inf), return_index=True)
    order, times_s = order[np.isfinite(times_s)], times_s[np.isfinite(times_s)]
    if len(times_s) < 2:
        raise source.error("has fewer than two beats", "Check that it was exported whole")
    limits.check_span(source, float(times_s[-1] - times_s[0]))
    usual_s = float(np.median(np.diff(times_s)))
    if not _INTERVAL_S[0] <= usual_s <= _INTERVAL_S[1]:
        raise source.error(
            f"its beats are typically {usual_s:.3g} s apart, which is no heart's pace",
            "Give times in seconds or state --time-unit; for intervals, give --signal rr",
        )
    return Beats(times_s, None if normal is None else normal[order], name)


def _layout(table: Table) -> tuple[int | None, int | None]:
    """The columns of times and of intervals."""
    source = table.source
    time, interval = columns.find(table.header, "beat"), columns.find(table.header, "interval")
    time = find_time(table) if time is None else time
    if table.find("seconds") is not None and table.find("type") is not None:
        return table.find("seconds"), None
    if pick := source.picks.get("beats") or source.picks.get(""):
        column = find_picked(source, [table.name(i) for i in range(table.width)], pick)[0]
    elif time is not None or interval is not None:
        return time, interval
    elif table.width == 2 and not table.header:
        return 0, 1
    elif table.width == 1:
        column = 0
    else:
        raise source.error("has no column of beats", "Call it beats or rr, or pick it: FILE#NAME")
    if not table.is_numeric(column):
        return column, None
    values = np.array([table.number((0, row), column) for row in table.sample])
    rising = len(values) > 1 and (np.diff(values) > 0).mean() > 0.9
    rising &= len(values) > 20 or not re.search(_NAMED_FILE, source.path.name.lower())
    if rising and source.options.signal != "rr" and column != interval:
        return column, None
    return (None if time == column else time), column


def _in_seconds(source: Source, intervals: np.ndarray, name: str) -> np.ndarray:
    positive = intervals[np.isfinite(intervals) & (intervals > 0)]
    usual = float(np.median(positive)) if len(positive) else 0.0
    for unit in ("s", "ms", "us"):
        if _INTERVAL_S[0] <= usual * SECONDS_PER[unit] <= _INTERVAL_S[1]:
            if times.named_unit(name) not in (None, unit):
                source.warn(f"{name} is in {unit}, going by its values")
            return intervals * SECONDS_PER[unit]
    raise source.error(
        f"{name} is typically {usual:.4g}, which is no interval between beats in s or ms",
        "Check that it is the right column",
    )


def _from_intervals(
    source: Source, intervals_s: np.ndarray, stamps_s: np.ndarray | None
) -> np.ndarray:
    """The times of the beats that end `intervals_s`."""
    valid = np.isfinite(intervals_s) & (intervals_s > 0)
    if stamps_s is None:
        if not valid.all():
            raise source.error(
                f"interval {int(valid.argmin()) + 1} is missing or not positive, so the beats "
                "after it cannot be timed",
                "Add a column of times, or remove that row",
            )
        return np.concatenate([[0.0], np.cumsum(intervals_s)])
    stamps_s = np.where(valid, stamps_s, np.nan)
    rows = np.flatnonzero(np.isfinite(stamps_s))
    rows = rows[np.argsort(stamps_s[rows], kind="stable")]
    steps_s, known_s = np.diff(stamps_s[rows]), intervals_s[rows]
    if (
        len(rows) < 2
        or min(np.median(np.abs(steps_s - x)) for x in (known_s[1:], known_s[:-1])) < 2e-3
    ):
        return stamps_s
    if np.median(known_s) > 1.5 * times.typical_step(stamps_s):
        raise source.error(
            "repeats each interval on many rows, so it is not a list of beats",
            "Give a file with one row for each beat",
        )
    # The stamps are coarse or taken on arrival: add up the intervals, and rejoin after a gap.
    times_s = stamps_s.copy()
    now_s = -np.inf
    for row in rows:
        now_s += intervals_s[row]
        now_s = times_s[row] = stamps_s[row] if stamps_s[row] - now_s > 2.0 else now_s
    return times_s
