"""Tables in which a row of ours has the published one under it."""

import csv
import dataclasses
import importlib.resources
from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.report.style import mean_sd, p_value
from stagejax.report.tables import Table

Value = tuple[float | None, float | None]
"""A figure and its spread."""


@dataclasses.dataclass(frozen=True)
class Row:
    """`published` has the cells as the paper prints them, and `source` says where."""

    names: Sequence[object]
    ours: Mapping[str, Value]
    published: Mapping[str, str]
    source: str = "paper"


def published(table: str, **where: object) -> dict[str, str]:
    """The row of a file in `published/` that has these values, if there is one."""
    file = importlib.resources.files(__package__) / "published" / f"{table}.csv"
    for row in csv.DictReader(file.read_text("utf-8").splitlines()):
        if all(row[key] == str(value) for key, value in where.items()):
            return {key: text for key, text in row.items() if text and key not in where}
    return {}


def beside_table(
    names: Sequence[str], columns: Mapping[str, tuple[str, int]], rows: Sequence[Row]
) -> Table:
    """`columns` gives each key's heading and its decimals."""
    cells, quoted = [], set()
    records: list[dict[str, Any]] = []
    for row in rows:
        record: dict[str, Any] = dict(zip(map(str.lower, names), row.names, strict=True))
        ours = []
        for key, (_, digits) in columns.items():
            value, spread = row.ours.get(key, (None, None))
            ours.append(p_value(value) if key == "p" else mean_sd(value, spread, digits))
            record |= {key: value, f"{key}_spread": spread, **_numbers(key, row.published)}
        cells.append([*map(str, row.names), "here", *ours])
        records.append(record | {"published_as": row.source if row.published else None})
        if row.published:
            quoted.add(len(cells))
            theirs = [row.published.get(key, "").replace("±", " ± ") for key in columns]
            cells.append([*[""] * len(names), row.source, *theirs])
    header = [*names, "", *(heading for heading, _ in columns.values())]
    return Table(header, cells, records, len(names) + 1, frozenset(quoted))


def _numbers(key: str, cells: Mapping[str, str]) -> dict[str, float | str | None]:
    value, _, spread = cells.get(key, "").partition("±")
    parsed = [
        text if text.startswith("<") else float(text) if text else None for text in (value, spread)
    ]
    return {f"published_{key}": parsed[0], f"published_{key}_spread": parsed[1]}
