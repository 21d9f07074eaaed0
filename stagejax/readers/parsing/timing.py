"""The times of a table's rows, from a numeric column, a text column, or a date and a time."""

import dataclasses
import datetime
import re

import numpy as np

from stagejax.readers.parsing import columns, times
from stagejax.readers.parsing.clocks import is_dated
from stagejax.readers.parsing.tables import Block, Table
from stagejax.readers.parsing.text import MISSING, fold, parse_number
from stagejax.readers.parsing.times import Times

_OFFSET = re.compile(r"(UTC|GMT)?[+-]\d\d:?\d\d")


class TimeColumn:
    """Gathers the times block by block, so that their text is never held whole."""

    def __init__(self, table: Table, column: int, date_order: str | None = None) -> None:
        self._table, self._column = table, column
        first = next((row for row in table.sample if row[column]), [""] * table.width)
        self._format = self._fitting_format(first[column])
        self.is_numeric = table.is_numeric(column) and not self._format
        self._date = None if self.is_numeric else columns.find(table.header, "date")
        if self._date == column or len(first[column]) > 16 or "%d" in self._format:
            self._date = None
        self.has_dates = not self.is_numeric and (
            self._date is not None or bool(re.search(r"\d[-/]\w|\d{4}|\d \d", first[column]))
        )
        self._offset, self._is_utc = self._zone_columns(first)
        self.numbers = [column] if self.is_numeric else []
        self.texts = [i for i in (self._date, column, self._offset) if i is not None]
        self.texts = self.texts[self.is_numeric :]
        self._values: list[np.ndarray] = []
        self._offsets_s: list[np.ndarray] = []
        self._stamps = times.Stamps(table.source, date_order)

    def add(self, block: Block) -> None:
        cells = block[self._column]
        if self._offset is not None and self._is_utc:
            offsets_s = {text: _offset_s(text.strip()) for text in set(block[self._offset])}
            self._offsets_s.append(np.array([offsets_s[text] for text in block[self._offset]]))
        if self.is_numeric:
            self._values.append(cells)
            return
        if self._format:
            cells = np.array([self._as_iso(text.strip()) for text in cells], object)
        texts = cells if self._date is None else block[self._date] + " " + cells
        if self._is_utc or self._offset is not None:
            zones = "Z" if self._is_utc else block[self._offset or 0]
            texts = np.where(cells == "", "", texts + " " + zones)
        self._stamps.add(texts)

    def numbers_the_rows(self) -> bool:
        """Whether the column only counts 0, 1, 2, ... and names no unit."""
        if not self.is_numeric or times.named_unit(self._table.name(self._column)):
            return False
        values = np.concatenate(self._values)
        return bool(values[0] < 1e8 and (np.diff(values) == 1).all())

    def times(self, longest_step_s: float, is_clock: bool = False) -> times.Times:
        """`is_clock`: the format is known to write clock times, so 00:00:00 is midnight."""
        name = self._table.name(self._column)
        if self.is_numeric:
            values = np.concatenate(self._values)
            self._values.clear()
            return self._on_local_clock(
                times.from_numbers(self._table.source, values, name, longest_step_s)
            )
        found = self._on_local_clock(self._stamps.times())
        start = found.start
        # A column that counts up from 00:00:00 is a stopwatch, not a clock at midnight.
        if start and not is_dated(start) and not is_clock:
            first_s = (
                start - start.replace(hour=0, minute=0, second=0, microsecond=0)
            ).total_seconds()
            if first_s < 1 or "elapsed" in name.lower():
                return times.Times(found.seconds + first_s)
        return found

    def _fitting_format(self, text: str) -> str:
        """The user's pattern, unless it is meant for another file of the recording."""
        pattern = self._table.source.options.time_format or ""
        try:
            datetime.datetime.strptime(text, pattern)
        except (ValueError, re.error):
            if pattern:
                self._table.source.warn(f"{text[:40]!r} does not fit --time-format {pattern}")
            return ""
        return pattern

    def _as_iso(self, text: str) -> str:
        if text.lower() in MISSING:
            return ""
        try:
            moment = datetime.datetime.strptime(text, self._format)
        except ValueError:
            raise self._table.source.error(
                f"{text[:40]!r} does not fit --time-format {self._format}", "Mend that time"
            ) from None
        return (moment if is_dated(moment) else moment.timetz()).isoformat()

    def _zone_columns(self, first: list[str]) -> tuple[int | None, bool]:
        """The column of offsets from UTC, and whether the times themselves are in UTC."""
        table, text = self._table, first[self._column]
        offset = columns.find(table.header, "offset")
        if self.is_numeric:
            return offset, True
        if not self.has_dates or re.search(r"(Z|UTC|GMT|:\d\d[.\d]* ?[+-][\d:]+)$", text):
            return None, False
        name = fold(table.name(self._column))
        # Samsung writes UTC and does not say so, under its own title and beside such offsets.
        if offset is not None and fold(table.name(offset)).endswith("timeoffset"):
            name += "utc" * first[offset].startswith("UTC")
        name += "utc" * any(cells[0].startswith("com.samsung.") for cells in table.titles)
        if "utc" in name or "gmt" in name:
            return offset, True
        if offset is not None and not _OFFSET.fullmatch(first[offset]):
            if not table.source.options.zone:
                table.source.warn(f"its column {table.name(offset)} was not used; see --time-zone")
            return None, False
        return offset, False

    def _on_local_clock(self, found: Times) -> Times:
        if not self._offsets_s or self._table.source.options.zone:
            return found
        offsets_s = np.concatenate(self._offsets_s)
        first_s = float(offsets_s[np.nanargmin(found.seconds)])
        if found.start is None or found.start.tzinfo is None or np.isnan(first_s):
            return found
        start = found.start.astimezone(datetime.timezone(datetime.timedelta(seconds=first_s)))
        shifts_s = np.nan_to_num(offsets_s - first_s)
        return dataclasses.replace(
            found, start=start, shifts_s=shifts_s if shifts_s.any() else None
        )


def _offset_s(text: str) -> float:
    """Zones lie whole quarters of an hour apart, so a bare number shows its unit."""
    if _OFFSET.fullmatch(text):
        return times.zone_offset_s(text)
    number = parse_number(text)
    for unit_s in (3600, 60, 1, 1e-3) if number is not None else ():
        if abs(seconds := round((number or 0) * unit_s, 3)) <= 14 * 3600 and not seconds % 900:
            return seconds
    return np.nan


def find_time(table: Table) -> int | None:
    time = columns.find(table.header, "time")
    return columns.find(table.header, "date") if time is None else time
