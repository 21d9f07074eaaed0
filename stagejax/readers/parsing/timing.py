"""The times of a table's rows, from a numeric column, a text column, or a date and a time."""

import numpy as np

from stagejax.readers.parsing import columns, times
from stagejax.readers.parsing.clocks import is_dated
from stagejax.readers.parsing.tables import Block, Table


class TimeColumn:
    """Gathers the times block by block, so that their text is never held whole."""

    def __init__(self, table: Table, column: int, date_order: str | None = None) -> None:
        self._table, self._column = table, column
        self.is_numeric = table.is_numeric(column)
        self._date = None if self.is_numeric else columns.find(table.header, "date")
        if self._date == column or any(len(row[column]) > 16 for row in table.sample[:1]):
            self._date = None
        self.numbers = [column] if self.is_numeric else []
        self.texts = [] if self.is_numeric else [i for i in (self._date, column) if i is not None]
        self._values: list[np.ndarray] = []
        self._stamps = times.Stamps(table.source, date_order)

    def add(self, block: Block) -> None:
        if self.is_numeric:
            self._values.append(block[self._column])
        elif self._date is None:
            self._stamps.add(block[self._column])
        else:
            self._stamps.add(block[self._date] + " " + block[self._column])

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
            return times.from_numbers(self._table.source, values, name, longest_step_s)
        found = self._stamps.times()
        start = found.start
        # A column that counts up from 00:00:00 is a stopwatch, not a clock at midnight.
        if start and not is_dated(start) and not is_clock:
            first_s = (
                start - start.replace(hour=0, minute=0, second=0, microsecond=0)
            ).total_seconds()
            if first_s < 1 or "elapsed" in name.lower():
                return times.Times(found.seconds + first_s)
        return found


def find_time(table: Table) -> int | None:
    time = columns.find(table.header, "time")
    return columns.find(table.header, "date") if time is None else time
