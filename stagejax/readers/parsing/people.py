"""The columns that say whose a row is, in a table of several people or nights."""

import itertools

import numpy as np

from stagejax.readers.parsing import columns
from stagejax.readers.parsing.channels import kind_of
from stagejax.readers.parsing.tables import Row, Table
from stagejax.readers.parsing.text import tidy
from stagejax.readers.parsing.timing import find_time
from stagejax.readers.parsing.vocabulary import stage_named
from stagejax.stages import Stage

_SHORTEST_RUN = 8


def person_columns(table: Table) -> list[int]:
    """The person's column, then the night's unless dates tell the nights apart."""
    person, night = (columns.find(table.header, role) for role in ("person", "night"))
    if person is None and not {"ppg", "acc"} & set(map(kind_of, table.header)):
        person = _in_runs(table, columns.find(table.header, "id"))
        person = None if person is None or _codes_stages(table, person) else person
    time = find_time(table)
    first = table.sample[0][time] if time is not None and table.sample else ""
    if len(first) > 12 or columns.find(table.header, "date") is not None:
        night = None
    return [i for i in (person, _in_runs(table, night)) if i is not None]


def by_person(table: Table, rows: list[Row]) -> dict[str, list[Row]]:
    which = person_columns(table)
    groups: dict[str, list[Row]] = {}
    name = ""
    for row in rows:
        name = _name([row[1][i] for i in which]) or name
        groups.setdefault(name, []).append(row)
    return groups or {"": []}


def runs_by_person(cells: list[np.ndarray], last: str) -> dict[str, np.ndarray]:
    """Each person's rows of a block. An empty cell repeats the one above, at first `last`."""
    changes = np.any([column[1:] != column[:-1] for column in cells], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(cells[0])]
    found: dict[str, list[np.ndarray]] = {}
    for first, end in itertools.pairwise(edges if len(cells[0]) else []):
        last = _name([column[first] for column in cells]) or last
        found.setdefault(last, []).append(np.arange(first, end))
    return {name: np.concatenate(parts) for name, parts in found.items()}


def _name(cells: list[str]) -> str:
    return "/".join(tidy(cell).replace("/", "-") for cell in cells) if any(cells) else ""


def _in_runs(table: Table, column: int | None) -> int | None:
    """An id that changes from row to row numbers the rows."""
    if column is None:
        return None
    runs = sum(1 for _ in itertools.groupby(row[column] for row in table.sample))
    return column if runs == 1 or _SHORTEST_RUN * runs <= len(table.sample) else None


def _codes_stages(table: Table, column: int) -> bool:
    stage, ids = columns.find(table.header, "stage"), {row[column] for row in table.sample}
    if stage is None:
        return any(stage_named(name) not in (None, Stage.UNSCORED) for name in ids)
    return 1 < len(ids) == len({(row[column], row[stage]) for row in table.sample})
