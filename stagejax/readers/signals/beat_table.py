"""Lists of heartbeats: their times, the intervals between them, or both."""

import re

import numpy as np

from stagejax.readers.parsing import columns, limits, people, times
from stagejax.readers.parsing.channels import bare, find_picked, is_lead, kind_of
from stagejax.readers.parsing.options import SECONDS_PER
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import fold, parse_number
from stagejax.readers.parsing.timing import TimeColumn, find_time
from stagejax.recording import Beats, Recording

_INTERVAL_S = (0.25, 2.5)  # the range of a usual interval
_NAMED_FILE = r"(^|[-_. ])(rr|rri|ibi|nn|beats|rpeaks)([-_. ]|$)"
_NORMAL = ("1", "1.0", "n", "normal")


def holds_beats(table: Table) -> bool:
    source = table.source
    kinds = {kind_of(name) for name in table.header}
    has_list = any(columns.find(table.header, role) is not None for role in ("beat", "interval"))
    pick = source.picks.get("beats") or source.picks.get("")
    if source.options.signal == "ecg" or is_lead(pick or "") or ("beats" in kinds and not has_list):
        return False
    if "beats" in source.picks:
        return has_list or bool(pick) or not any(map(is_lead, table.header))
    # Beside a waveform, an interval column holds its last value on every row.
    if kinds & {"ppg", "acc", "beats"} or set(source.picks) - {""}:
        return False
    if has_list or has_beat_labels(table):
        return True
    if {"seconds", "type"} <= {fold(name) for name in table.header}:  # NSRR's R-points
        return True
    if not table.header and re.search(_NAMED_FILE, source.path.name.lower()):
        return True
    return not kinds - {None} and not pick and _looks_like_intervals(table)


def has_beat_labels(table: Table) -> bool:
    """Whether a last column is mostly N, as WFDB labels normal beats, at steps of no epoch."""
    labels = [row[table.width - 1] for row in table.sample]
    if table.width < 2 or not table.is_numeric(0) or 2 * labels.count("N") <= len(labels):
        return False
    steps = np.diff(_sampled(table, 0))
    is_even = len(np.unique(steps.round(3))) < 2 or not np.nansum(steps % 10)
    return not is_even and all(len(label) == 1 and label != "W" for label in labels)


def _looks_like_intervals(table: Table) -> bool:
    """For unnamed numbers: each the step of the times beside it, or else all at a heart's pace."""
    source = table.source
    if table.width > 2 or not all(map(table.is_numeric, range(table.width))):
        return False
    values = _sampled(table, table.width - 1)
    if len(values) < 20 or not np.isfinite(values).all():
        return False
    usual = float(np.median(values))
    usual_s = usual / 1000 if usual > 100 else usual
    are_codes = usual <= 100 and not (values % 1).any()
    if are_codes or values.min() <= 0 or not _INTERVAL_S[0] <= usual_s <= _INTERVAL_S[1]:
        return False
    if table.width == 2:
        step = float(np.median(np.diff(_sampled(table, 0))))
        same = any(abs(step / (usual_s * per_s) - 1) < 0.05 for per_s in (1, 1000))
        return same and np.ptp(np.diff(_sampled(table, 0))) > 1e-6
    # A waveform's samples follow on from each other, and intervals jump about their mean.
    windows = values[: len(values) // 20 * 20].reshape(-1, 20)
    jumps = np.median(np.diff(windows).std(axis=1) / np.maximum(windows.std(axis=1), 1e-9))
    steady = np.median(np.abs(np.diff(values))) < 0.15 * usual
    above = {bare(cell) for cells in (table.header, *table.titles) for cell in cells}
    if (
        source.options.rate_hz
        or above - {"interval", "intervals", "ms"}
        or not (steady and jumps > 0.6)
    ):
        return False
    source.warn("its numbers were read as intervals between beats; a waveform needs --rate-hz")
    return True


def _sampled(table: Table, column: int) -> np.ndarray:
    return np.array([parse_number(row[column], table.decimal) for row in table.sample], float)


def read(table: Table) -> Recording:
    source = table.source
    time, interval = _layout(table)
    kind = table.width - 1 if has_beat_labels(table) else table.find("type", "beattype", "symbol")
    if len(people.by_person(table, list(table.rows())) if people.person_columns(table) else "") > 1:
        raise source.error("lists the beats of several people", "Give each a file of their own")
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
        found = clock.times(longest_step_s=10.0) if interval is not None else None
        found = found or _beat_times(table, clock, column[time or 0], table.name(time or 0))
    if interval is None:
        assert found is not None and time is not None
        name, times_s = table.name(time), found.seconds
    else:
        name = table.name(interval)
        intervals_s = _in_seconds(source, column[interval], name)
        times_s = from_intervals(source, intervals_s, found.seconds if found else None)
        if not table.header and abs(times_s[0] - intervals_s[0]) < 1e-6:
            times_s = np.append(0.0, times_s)  # a running sum of intervals counts from a beat
        if len(times_s) > len(intervals_s) and normal is not None:
            normal = np.append(True, normal)
    beats = as_beats(source, times_s, normal, name)
    return Recording(beats=beats, start=found.start if found else None, format="beat list")


def _beat_times(table: Table, clock: TimeColumn, values: np.ndarray, name: str) -> times.Times:
    """Whole numbers without a unit count either milliseconds or samples."""
    options = table.source.options
    unit = options.time_unit or times.named_unit(name)
    if clock.is_numeric and not unit and not np.nansum(values % 1) and np.nanmax(values) < 1e9:
        step = times.typical_step(values)
        if options.rate_hz and step > 10:
            return times.Times(values / options.rate_hz)
        if 10 < step < 450 or (step > 10 and has_beat_labels(table)):
            raise table.source.error(
                f"its beats are typically {step:.0f} apart, which may be samples or milliseconds",
                "Give the ECG's rate with --rate-hz, or --time-unit ms",
            )
    return clock.times(longest_step_s=10.0)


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
    elif interval is None and table.width == 2 and _looks_like_intervals(table):
        return 0, 1
    elif time is not None or interval is not None:
        return time, interval
    elif has_beat_labels(table):
        return 0, None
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


def from_intervals(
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
