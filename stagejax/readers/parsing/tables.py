"""Delimited text as people save it: any delimiter, title rows, empty rows, decimal commas."""

import collections
import csv
import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stagejax.readers.parsing.headers import (
    Row,
    filled,
    find_delimiter,
    find_header,
    further_headers,
    is_value,
)
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.text import (
    MISSING,
    decimal_mark,
    fold,
    is_number,
    may_be_grouped,
    parse_number,
)

Block = dict[int, np.ndarray]
"""Some consecutive rows, by column."""

_SAMPLE_LINES = 1000
_FAST_CHARACTERS = 100_000  # below this, importing Arrow takes longer than it saves


class Table:
    """A text file's header, and its rows on demand.

    Attributes:
        header: The columns' names; empty if the file has none.
        titles: The rows above the header.
        sample: The first rows below it.
        empty_lines: Empty lines met between rows, which in a single column may be lost values.
        ends_in_free_text: Set it if the last column may hold the delimiter without quotes.
        needed_cells: Set it to leave out a last line that alone is cut short of so many.
    """

    ends_in_free_text = False
    needed_cells = 0

    def __init__(
        self, source: Source, known: Callable[[str], object], title_lines: int = 0
    ) -> None:
        """The header is the early row with the most names that are `known`."""
        self.source = source
        self.empty_lines: list[int] = []
        self._first_line = title_lines + 1
        line, text = next(self._body(), (1, ""))
        lines = text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
        self.delimiter = find_delimiter(lines, known)
        rows = [row for row in self._split("\n".join(lines), line) if any(row[1])]
        if not rows:
            raise source.error("is empty", "Check that it was copied whole")
        at, body = find_header(rows, known)
        self.header = [] if at is None else [cell.lstrip("#% ") for cell in rows[at][1]]
        self._header_cells = None if at is None else rows[at][1]
        self.titles = [cells for _, cells in rows[: body if at is None else at]]
        if at is not None and at > 1 and all(is_value(cells[0]) for cells in self.titles[-2:]):
            raise source.error(
                f"has rows of data above its header on line {rows[at][0]}", "Move it to the top"
            )
        if self.header and (more := further_headers(rows[body:])):
            body += more
            units = [unit.strip("[]()") for unit in rows[body - 1][1]] + [""] * len(self.header)
            pairs = zip(self.header, units, strict=False)
            self.header = [
                f"{name} [{unit}]" if name and unit else name or unit for name, unit in pairs
            ]
        self._first_line = rows[body][0] if body < len(rows) else rows[-1][0] + 1
        self.sample = [cells for _, cells in rows[body:] if not self._is_aside(cells)]
        widths = collections.Counter(filled(cells) for cells in self.sample)
        self.width = len(self.header) or max(widths, key=lambda w: (widths[w], w), default=0)
        self.sample = [cells + [""] * (self.width - len(cells)) for cells in self.sample]
        self.decimal = ""
        self._learn_decimal(self.sample)

    def name(self, column: int) -> str:
        return self.header[column] if self.header else f"column {column + 1}"

    def find(self, *names: str) -> int | None:
        """The column that has the first of the folded `names`."""
        folded = [fold(name) for name in self.header]
        for name in names:
            if folded.count(name) > 1:
                raise self.source.error(f"has two columns called {name}", "Remove or rename one")
            if name in folded:
                return folded.index(name)
        return None

    def is_numeric(self, column: int) -> bool:
        cells = [row[column] for row in self.sample if row[column].lower() not in MISSING]
        return 2 * sum(map(is_number, cells[:50])) >= len(cells[:50])

    def rows(self) -> Iterator[Row]:
        """Every row, with `width` cells."""
        for line, text in self._body():
            yield from self._rows(text, line)

    def blocks(self, numbers: Sequence[int], texts: Sequence[int] = ()) -> Iterator[Block]:
        """The columns `numbers` as float64 and `texts` as strings, a few megabytes at a time."""
        for line, text in self._body():
            block = self._clean_block(text, numbers, texts)
            if block is None:
                rows = list(self._rows(text, line))
                self._learn_decimal([cells for _, cells in rows])
                block = {i: np.array([self.number(row, i) for row in rows]) for i in numbers}
                block |= {i: np.array([cells[i] for _, cells in rows], object) for i in texts}
            yield block

    def columns(self, numbers: Sequence[int], texts: Sequence[int] = ()) -> Block:
        """All the blocks in one."""
        blocks = list(self.blocks(numbers, texts))
        return {
            i: np.concatenate([b[i] for b in blocks] or [np.empty(0)]) for i in (*numbers, *texts)
        }

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """float64[row, column]."""
        return np.stack(list(self.columns(columns).values()), axis=1)

    def number(self, row: Row, column: int) -> float:
        line, cells = row
        value = parse_number(cells[column], self.decimal)
        if value is None or (
            self._doubts_dots and "." in cells[column] and may_be_grouped(cells[column])
        ):
            raise self.source.error(
                f"line {line} has {cells[column][:40]!r} under {self.name(column)}, "
                "which is not a number that can be read in only one way",
                "Write it like 1234.5, or leave the cell empty",
            )
        return value

    @property
    def _doubts_dots(self) -> bool:
        """Semicolons come from places where 1.234 is over a thousand."""
        return not self.decimal and self.delimiter == ";"

    def _learn_decimal(self, rows: list[list[str]]) -> None:
        if not self.decimal:
            cells = [cell for row in rows for cell in row if "." in cell or "," in cell]
            self.decimal = decimal_mark(cells)
            if self._doubts_dots and any("," in cell and is_number(cell) for cell in cells):
                self.decimal = ","

    def _body(self) -> Iterator[tuple[int, str]]:
        line = 1
        for text in self._whole_lines() if self.needed_cells else self.source.blocks():
            if line < self._first_line:
                *skipped, text = text.split("\n", self._first_line - line)
                line += len(skipped)
                if line < self._first_line:
                    continue
            yield line, text
            line += text.count("\n")

    def _whole_lines(self) -> Iterator[str]:
        blocks = self.source.blocks()
        text = next(blocks, "")
        for following in blocks:
            if following.count("\n") < 2:  # too little to judge a line by
                text += following
            else:
                yield text
                text = following
        *above, last = text.rstrip("\n").rsplit("\n", 2)
        if len(above) == 2:
            mark = None if self.delimiter == " " else self.delimiter
            cells, before = len(last.split(mark)), len(above[1].split(mark))
            if cells < min(before, self.needed_cells) and not last.startswith("#"):
                self.source.warn(f"its last line, {last[:40]!r}, is cut short and was left out")
                text = "\n".join([*above, ""])
        yield text

    def _split(self, text: str, first_line: int) -> Iterator[Row]:
        if self.delimiter == " ":
            for line, row in enumerate(text.split("\n"), first_line):
                yield line, [cell.strip('"') for cell in row.split()]
            return
        reader = csv.reader(io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True)
        line = first_line
        with self.source.parsing("a table"):
            rows = [(cells, reader.line_num) for cells in reader]
        for cells, lines_read in rows:
            lines = first_line + lines_read - line
            if lines > 20 or (lines > 1 and lines_read == rows[-1][1] and text.count('"') % 2):
                raise self.source.error(f"line {line} opens a quote that stays open", "Remove it")
            yield line, [cell.strip().strip("\u200b") for cell in cells]
            line = first_line + lines_read

    def _is_aside(self, cells: list[str]) -> bool:
        """A comment, or the header again where files were joined."""
        first = cells[0]
        return cells == self._header_cells or first.startswith("# ") or first == "#"

    def _rows(self, text: str, first_line: int) -> Iterator[Row]:
        empty: list[int] = []
        for line, cells in self._split(text, first_line):
            if not any(cells):
                empty.append(line)
                continue
            self.empty_lines += empty
            empty = []
            if self._is_aside(cells):
                continue
            if any(cells[self.width :]) and not self.ends_in_free_text:
                raise self.source.error(
                    f"line {line} has {filled(cells)} cells where the table has {self.width}",
                    "Mend that line; a cell that holds the delimiter needs quotes",
                )
            yield line, (cells + [""] * (self.width - len(cells)))[: self.width]

    def _clean_block(self, text: str, numbers: Sequence[int], texts: Sequence[int]) -> Block | None:
        """Arrow's reading of a block without blemish, which is 20 times faster; else None."""
        if len(text) < _FAST_CHARACTERS or not numbers or (self._doubts_dots and "." in text):
            return None
        import pyarrow as pa
        import pyarrow.csv

        width = text.partition("\n")[0].count(self.delimiter) + 1
        if width != self.width:
            return None
        types = {str(i): pa.float64() for i in numbers} | {str(i): pa.string() for i in texts}
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode()),
                pyarrow.csv.ReadOptions(
                    column_names=[str(i) for i in range(width)], use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    decimal_point=self.decimal or ".",
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows < text.count("\n") or "#" in text:
            return None
        if table[str(numbers[0])].null_count and f"\n{self.delimiter * (width - 1)}\n" in text:
            return None
        return {int(name): _to_numpy(table[name].combine_chunks()) for name in types}


def _to_numpy(array: Any) -> np.ndarray:
    """Arrow's own conversion imports pandas, which takes longer than most files do."""
    if array.type == "string":
        encoded = array.dictionary_encode()
        indices = np.asarray(np.from_dlpack(encoded.indices), np.intp)
        return np.array(encoded.dictionary.to_pylist(), object)[indices]
    values = np.frombuffer(array.buffers()[1], np.float64, len(array)).copy()
    if array.null_count:
        values[np.from_dlpack(array.is_null().cast("uint8")) == 1] = np.nan
    return values
