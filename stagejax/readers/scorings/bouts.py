"""When each row of a scoring begins and how long it lasts, from all the columns that tell."""

import dataclasses
import itertools
import re

import numpy as np

from stagejax.readers.parsing import columns, times
from stagejax.readers.parsing.channels import bare
from stagejax.readers.parsing.clocks import DAY_S, change_of_clocks, is_dated, later
from stagejax.readers.parsing.options import SECONDS_PER
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Row, Table
from stagejax.readers.parsing.text import parse_number
from stagejax.readers.parsing.timing import TimeColumn
from stagejax.stages import EPOCH_S

_LONGEST_STEP_S = 5000.0  # stages that change more rarely than this are timed in milliseconds
_SCALES = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "epochs": EPOCH_S}
_LIKE_A_LENGTH = r".*(duration|length|dauer|duree).*|(end|stop)(time|date|at|epoch).*|.*end(time)?"


def onsets_and_lengths(
    table: Table, rows: list[Row], time: int, duration: int | None, is_clock: bool
) -> tuple[times.Times, np.ndarray]:
    """The lengths are in seconds, and NaN where the file gives none."""
    end = columns.find(table.header, "end")
    if end is None and duration is None:
        end = _next_onset_column(table, rows, time)
    by_end_s = None
    if end is None or table.is_numeric(end) != table.is_numeric(time):
        end, onsets = None, times_of(table, rows, [time], is_clock)
    else:
        onsets, by_end_s = _with_ends(table, rows, time, end, is_clock)
    steps_s = np.append(np.diff(onsets.seconds), np.nan)
    if duration is None and end is None:
        duration = _tiling_column(table, rows, time, steps_s)
    lengths_s = np.full(len(rows), np.nan) if by_end_s is None else by_end_s
    if duration is not None:
        stated = stated_lengths(table, rows, duration)
        if not table.header and len(rows) > 1 and np.allclose(stated[:-1], onsets.seconds[1:]):
            return onsets, stated - onsets.seconds  # the second column holds the ends
        scale = _scale(table, time, duration, onsets, stated, steps_s if end is None else lengths_s)
        if by_end_s is None:
            lengths_s = stated * scale
        else:
            lengths_s = _agreed(table, rows, duration, stated, scale, by_end_s)
    if duration is None and end is None:
        name_unused_lengths(table)
    return across_the_change(table.source, onsets, lengths_s), lengths_s


def name_unused_lengths(table: Table) -> None:
    for name in table.header:
        if re.fullmatch(_LIKE_A_LENGTH, bare(name)):
            table.source.warn(f"its column {name} was not used; give a duration or an end in time")


def times_of(table: Table, rows: list[Row], which: list[int], is_clock: bool) -> times.Times:
    """The times in the columns `which`: column after column.

    They are parsed row by row, which shows a clock going back, unless they must count midnights.
    """
    clock = TimeColumn(table, which[0])
    cells = [(row, column) for column in which for row in rows]
    by_row = np.arange(len(cells)).reshape(len(which), -1).T.ravel()
    in_order = clock.has_dates or clock.is_numeric
    if in_order:
        cells = [cells[i] for i in by_row]
    block = {i: np.array([row[1][i] for row, _ in cells], object) for i in clock.texts}
    if clock.is_numeric:
        block[which[0]] = np.array([table.number(row, column) for row, column in cells])
    else:
        block[which[0]] = np.array([row[1][column] for row, column in cells], object)
    clock.add(block)
    found = clock.times(_LONGEST_STEP_S, is_clock)
    return found.of_rows(np.argsort(by_row)) if in_order else found


def stated_lengths(table: Table, rows: list[Row], column: int) -> np.ndarray:
    """The column's numbers, or the seconds of cells like 00:00:30."""
    if not table.is_numeric(column):
        pattern = r"(\d{1,4}):(\d\d):(\d\d(?:\.\d+)?)"
        found = [re.fullmatch(pattern, cells[column]) for _, cells in rows]
        if all(found):
            return np.array([match.groups() for match in found if match], float) @ [3600, 60, 1]
    return np.array([table.number(row, column) for row in rows])


def named_scale(table: Table, column: int) -> float | None:
    """The seconds in the unit that a column of durations names."""
    if not table.is_numeric(column):
        return 1.0
    unit = times.named_unit(table.name(column))
    if unit is None and "epochs" in table.name(column).lower():
        return table.source.options.epoch_s or EPOCH_S
    return SECONDS_PER[unit] if unit else None


def _with_ends(
    table: Table, rows: list[Row], time: int, end: int, is_clock: bool
) -> tuple[times.Times, np.ndarray]:
    both = times_of(table, rows, [time, end], is_clock)
    onsets = both.of_rows(slice(len(rows)))
    lengths_s = both.seconds[len(rows) :] - onsets.seconds
    if table.is_numeric(time):
        unit, end_unit = (times.named_unit(table.name(i)) for i in (time, end))
        if unit and end_unit and unit != end_unit:
            raise table.source.error(
                f"has {table.name(time)} and {table.name(end)} in different units",
                "Write both in one",
            )
        return onsets, lengths_s
    if onsets.start is None or not is_dated(onsets.start):
        return times_of(table, rows, [time], is_clock), lengths_s % DAY_S
    # An end without a date of its own has that of its start, even past midnight.
    borrows_date = len(rows[0][1][end]) <= 16 and columns.find(table.header, "date") is not None
    lengths_s = np.where(borrows_date & (lengths_s < -3600), lengths_s + DAY_S, lengths_s)
    if borrows_date and np.isfinite(onsets.seconds).any():
        first_s = float(np.nanmin(onsets.seconds))
        start = later(onsets.start, first_s)
        onsets = dataclasses.replace(onsets, seconds=onsets.seconds - first_s, start=start)
    return onsets, lengths_s


def _next_onset_column(table: Table, rows: list[Row], time: int) -> int | None:
    """A column, whatever its name, that mostly holds the onset of the next row."""
    pairs = list(itertools.pairwise(cells for _, cells in rows[:200]))
    for i in range(len(table.header)) if len(pairs) > 2 else ():
        if i != time and sum(one[i] == other[time] != "" for one, other in pairs) > 0.8 * len(
            pairs
        ):
            return i
    return None


def _tiling_column(table: Table, rows: list[Row], time: int, steps_s: np.ndarray) -> int | None:
    """A column, whatever its name, that says how long it is until the next row."""
    steps = steps_s[:200]
    for i in (i for i in range(len(table.header)) if i != time and table.is_numeric(i)):
        values = np.array([parse_number(cells[i], table.decimal) for _, cells in rows[:200]], float)
        if is_bare_length(table, i):
            return i
        uneven = len(np.unique(steps[steps > 0])) > 2
        if uneven and max(_fit(values * scale, steps) for scale in _SCALES.values()) > 0.8:
            return i
    return None


def is_bare_length(table: Table, column: int) -> bool:
    """A column called seconds or minutes holds durations, unless it counts up as times do."""
    if bare(table.name(column)) not in ("seconds", "secs", "sec", "minutes", "mins", "epochs"):
        return False
    values = np.array([parse_number(row[column], table.decimal) for row in table.sample], float)
    return len(values) < 2 or (np.diff(values) > 0).mean() < 0.9


def _fit(lengths_s: np.ndarray, others_s: np.ndarray) -> float:
    """The share of rows on which two lengths agree."""
    both = (lengths_s > 0) & (others_s > 0)
    close = np.abs(lengths_s - others_s)[both] <= 0.05 * others_s[both]
    return float(close.mean()) if both.sum() > 1 else 0.0


def _scale(
    table: Table, time: int, column: int, onsets: times.Times, stated: np.ndarray, by: np.ndarray
) -> float:
    """The seconds in a unit of `stated`: the one that is named, unless `by` shows another."""
    source, named = table.source, named_scale(table, column)
    unit = source.options.time_unit or times.named_unit(table.name(time))
    scale = named or SECONDS_PER[unit if unit and onsets.start is None else "s"]
    fits = {name: _fit(stated * each, by) for name, each in _SCALES.items()}
    best = max(fits, key=fits.__getitem__)
    if fits[best] > 0.6 > _fit(stated * scale, by):
        if named or best != "ms":
            source.warn(f"{table.name(column)} is in {best}, going by the times beside it")
        return _SCALES[best]
    positive = stated[stated > 0] * scale
    too_long = len(positive) > 1 and np.median(positive) >= 500 * times.typical_step(onsets.seconds)
    return scale / 1000 if too_long and positive.min() >= 1000 and (by > 0).any() else scale


def _agreed(
    table: Table,
    rows: list[Row],
    column: int,
    stated: np.ndarray,
    scale: float,
    by_end_s: np.ndarray,
) -> np.ndarray:
    """The lengths that both the ends and the durations give, to within their rounding."""
    lengths_s = stated * scale
    digits = next((n for n in range(6) if not np.nansum(np.abs(stated.round(n) - stated))), 6)
    slack_s = max(1.5, scale * 10.0**-digits, 0.0 if np.nansum(by_end_s % 60) else 60.0)
    apart_s = np.where(lengths_s > 0, np.abs(lengths_s - by_end_s), 0.0)
    wrong = apart_s > slack_s
    if wrong.any():
        i = int(wrong.argmax())
        cause = (
            f"line {rows[i][0]} lasts {by_end_s[i]:g} s by its start and end, and "
            f"{lengths_s[i]:g} s by its {table.name(column)}"
        )
        if wrong.sum() > max(1, 0.1 * len(rows)):
            raise table.source.error(
                f"{cause}, and {wrong.sum() - 1} more disagree", "Remove the column that is wrong"
            )
        table.source.warn(f"{cause}; the start and end were used")
    exact = (lengths_s > 0) & (apart_s <= 1.5) & (scale <= 1)
    return np.where(exact | np.isnan(by_end_s), lengths_s, by_end_s)


def across_the_change(source: Source, onsets: times.Times, lengths_s: np.ndarray) -> times.Times:
    """Where the clocks change during a bout, its length shows which 02:30 the next begins at."""
    start, seconds = onsets.start, onsets.seconds
    if start is None or not is_dated(start) or not np.isfinite(seconds).any():
        return onsets
    overlaps = np.abs(seconds[:-1] + lengths_s[:-1] - seconds[1:] - 3600) <= 1
    if start.tzinfo is not None:
        seconds = seconds.copy()
        for i in np.flatnonzero(overlaps).tolist() if source.options.zone else ():
            while i + 1 < len(seconds) and _is_repeated(onsets, i + 1):
                seconds[i + 1] += 3600 * (seconds[i] + lengths_s[i] - seconds[i + 1] > 3598)
                i += 1
        return dataclasses.replace(onsets, seconds=seconds)
    ends_s = seconds + np.nan_to_num(lengths_s).clip(0, DAY_S)
    warned = any("daylight saving" in warning for warning in source.warnings)
    if not warned and (zone := change_of_clocks(start, seconds, ends_s)):
        source.warn(
            f"it covers a night in which daylight saving begins or ends in {zone}, and may be an "
            "hour out from then on; give its zone with --time-zone"
        )
    return onsets


def _is_repeated(onsets: times.Times, row: int) -> bool:
    assert onsets.start is not None
    if not np.isfinite(onsets.seconds[row]):
        return False
    moment = later(onsets.start, float(onsets.seconds[row]))
    return moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
