"""Excel and OpenDocument workbooks: one sheet, read as a text table is."""

import datetime
import io
import re
import zipfile
from typing import Any

import python_calamine

from stagejax.readers.exports import tables
from stagejax.readers.parsing import columns, limits
from stagejax.readers.parsing.channels import listed
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.recording import Recording


def read(source: Source) -> Recording | Selector:
    with source.as_file() as path, source.parsing("a workbook"):
        if path.stat().st_size > limits.MAX_DOCUMENT_BYTES:
            raise _too_large(source)
        content = io.BytesIO(path.read_bytes())
        if zipfile.is_zipfile(content):
            _check_size(source, zipfile.ZipFile(content))
        content.seek(0)
        book = python_calamine.CalamineWorkbook.from_filelike(content)
        wanted = source.options.only_source
        if wanted is not None and wanted not in book.sheet_names:
            raise source.error(
                f"has no sheet {wanted!r}", f"Choose from {listed(book.sheet_names)}"
            )
        names = [wanted] if wanted else book.sheet_names
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        name = max(sheets, key=lambda name: sheets[name].height)
        if others := [other for other in sheets if other != name and sheets[other].height]:
            source.warn(
                f"its longest sheet, {name}, was read and {listed(others)} left out; choose with "
                "--only-source"
            )
        sheet = source.holding([_text(cell) for cell in row] for row in sheets[name].iter_rows())
    return tables.read_table(Table(sheet, columns.is_known), "Excel")


def _check_size(source: Source, archive: zipfile.ZipFile) -> None:
    """calamine makes room for every cell up to the furthest, and aborts if it cannot."""
    infos = archive.infolist()
    packed, expanded = sum(i.compress_size for i in infos), sum(i.file_size for i in infos)
    limits.check_expansion(source, packed, expanded)
    for info in (info for info in infos if "worksheets/" in info.filename):
        rows = columns_used = 1
        with archive.open(info) as stream:
            text = b""
            while block := stream.read(2**22):
                text = text[-40:] + block
                cells = re.findall(rb"[\"':]([A-Z]{1,9})(\d{1,12})(?=[\"'])", text) or [(b"A", 1)]
                rows = max(rows, *(int(row) for _, row in cells))
                columns_used = max(columns_used, *map(_number, {letters for letters, _ in cells}))
        if rows * columns_used > limits.MAX_CELLS:
            raise _too_large(source)


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _too_large(source: Source) -> Exception:
    return source.error(
        f"is over the limits of a workbook, {limits.MAX_DOCUMENT_BYTES >> 20} MiB and "
        f"{limits.MAX_CELLS:,} cells a sheet",
        "Save the sheet as CSV",
    )


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
