"""The shape of a text table, from its first lines: its delimiter, and which row is its header."""

import re
from collections.abc import Callable

import numpy as np

from stagejax.readers.parsing.text import is_number, parse_number
from stagejax.readers.parsing.vocabulary import stage_named

Row = tuple[int, list[str]]
"""A line number and its cells."""

_UNIT = re.compile(
    r"\[.*\]|\(.*\)|(m?s|sec|seconds|m?g|m/\(?s\S*|bpm|[mu]?v|a\.?u\.?|nu|%|-|counts)?", re.I
)
_TIMELIKE = re.compile(r"\d+[:/.-]\d+[:/.-]?\d*.*|.{0,20}\d:\d\d.{0,20}")


def filled(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def find_delimiter(lines: list[str], known: Callable[[str], object]) -> str:
    lines = [line for line in lines if line.strip()]
    body = lines[len(lines) // 2 :]
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line.strip(" ") for line in body) > len(body):
            one_name = delimiter not in lines[0] and known(lines[0]) and len(lines) > 1
            if one_name and all(map(is_number, lines[1:])):
                return ";"  # one column with decimal commas
            return delimiter
    words = [line.split() for line in body]
    spaced = sum(len(row) > 1 and any(map(is_value, row[:1])) for row in words)
    return " " if 2 * spaced > len(body) else ","


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(_TIMELIKE.fullmatch(cell))


def find_header(rows: list[Row], known: Callable[[str], object]) -> tuple[int | None, int]:
    """The index of the header, if there is one, and of the first row of data."""
    has_values = [any(map(is_value, cells)) for _, cells in rows[:400]]
    scores = [
        sum(bool(known(cell)) for cell in cells if cell[:1] not in "+-.0123456789") - valued
        for (_, cells), valued in zip(rows, has_values, strict=False)
    ]
    best = int(np.argmax(scores))
    if scores[best] > 0:
        best = _below_summary(rows, scores, has_values, best)
        # Units such as ms are names too, but not if they stand right below other names.
        while best and _is_of_units(rows, best) and not has_values[best - 1]:
            best -= 1
        return best, best + 1
    # Without a header, the data begin at the first row that begins as most rows do.
    begins = [
        _is_datum(cells[0]) or 2 * sum(map(_is_datum, cells)) > len(cells)
        for _, cells in rows[:400]
    ]
    if 2 * sum(begins) <= len(begins):
        begins = [any(map(_is_datum, cells)) for _, cells in rows[:400]]
    body = begins.index(True) if any(begins) else 0
    named = body > 0 and filled(rows[body - 1][1]) == filled(rows[body][1]) > 1
    return (body - 1 if named and not has_values[body - 1] else None), body


def further_headers(rows: list[Row]) -> int:
    """How many of the rows below a header belong to it. The last of them gives the units."""
    for count, (_, cells) in enumerate(rows[:4]):
        if any(map(_is_datum, cells)) and not all(map(_UNIT.fullmatch, cells)):
            # Words above words may be events, but not above a row that is mostly numbers.
            if 2 * sum(map(is_value, cells)) >= filled(cells):
                return count
            break
    return int(bool(rows) and all(map(_UNIT.fullmatch, rows[0][1])))


def _below_summary(rows: list[Row], scores: list[int], has_values: list[bool], best: int) -> int:
    """A summary has a header too, but a row or two where the table proper has the rest."""
    for i in range(best + 2, min(best + 12, len(scores))):
        is_header = scores[i] >= 2 and not has_values[i] and rows[i][1] != rows[best][1]
        if is_header and any(has_values[best:i]) and len(rows) - i > i - best:
            return i
    return best


def _is_of_units(rows: list[Row], at: int) -> bool:
    cells, above = rows[at][1], rows[at - 1][1]
    return all(map(_UNIT.fullmatch, cells)) and filled(above) >= filled(cells) > 1


def _is_datum(cell: str) -> bool:
    return bool(cell) and (
        is_value(cell) or parse_number(cell) is not None or stage_named(cell) is not None
    )
