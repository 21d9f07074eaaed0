"""Parquet, read as a text table is, and only in the columns that are needed."""

import pathlib
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet

from stagejax.readers.parsing import columns, limits
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Block, Row, Table
from stagejax.readers.signals import delimited
from stagejax.recording import Recording

_BATCH_ROWS = 2**16


def read(source: Source) -> Recording | Selector:
    with source.as_file() as path:
        return delimited.read_table(_ParquetTable(source, path), "Parquet")


class _ParquetTable(Table):
    def __init__(self, source: Source, path: pathlib.Path) -> None:
        self.source, self.titles, self.empty_lines, self.decimal = source, [], [], "."
        with source.parsing("Parquet"):
            self._file = pyarrow.parquet.ParquetFile(path)
            schema = self._file.schema_arrow
            limits.check_expansion(source, path.stat().st_size, self._file.metadata.num_rows)
            self._names = schema.names
            self.header, self.width = list(schema.names), len(schema)
            first = next(self._file.iter_batches(200), None)
            self.sample = [] if first is None else _cells(first)
        for i, field in enumerate(schema):  # the index of a data frame often has no name
            is_time = pa.types.is_timestamp(field.type) or pa.types.is_duration(field.type)
            if is_time and columns.find(self.header, "time") is None:
                self.header[i] = "time"
            if pa.types.is_duration(field.type):
                self.header[i] += f" [{field.type.unit}]"

    def rows(self) -> Iterator[Row]:
        with self.source.parsing("Parquet"):
            rows = [row for batch in self._file.iter_batches() for row in _cells(batch)]
        return enumerate(rows, 1)

    def blocks(self, numbers: Sequence[int], texts: Sequence[int] = ()) -> Iterator[Block]:
        names = [self._names[i] for i in (*numbers, *texts)]
        with self.source.parsing("Parquet"):
            batches = self._file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False)
        while True:
            with self.source.parsing("Parquet"):
                if (batch := next(batches, None)) is None:
                    return
                arrays = {
                    i: _plain(batch[self._names[i]]).cast(pa.float64(), safe=False) for i in numbers
                }
                arrays |= {i: _text(batch[self._names[i]]) for i in texts}
            yield {i: array.to_numpy(zero_copy_only=False) for i, array in arrays.items()}


def _plain(array: pa.Array) -> pa.Array:
    return array.cast(pa.int64()) if pa.types.is_duration(array.type) else array


def _text(array: pa.Array) -> pa.Array:
    if pa.types.is_nested(array.type) or pa.types.is_binary(array.type):
        array = pa.nulls(len(array))
    return _plain(array).cast(pa.string()).fill_null("")


def _cells(batch: pa.RecordBatch) -> list[list[str]]:
    texts = [_text(column).to_pylist() for column in batch.columns]
    return [[cell.strip() for cell in row] for row in zip(*texts, strict=True)]
