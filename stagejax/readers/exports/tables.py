"""Any table: one in a maker's own layout goes to that maker's reader, the rest to `delimited`."""

import re

from stagejax.readers.exports import apple, withings
from stagejax.readers.parsing import columns
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.signals import delimited
from stagejax.recording import Recording


def read(source: Source) -> Recording | Selector:
    if re.match(r'\s*"?\*Duration', next(source.blocks(), "")):
        return _visbrain(source)
    return read_table(Table(source, columns.is_known), "CSV")


def read_table(table: Table, form: str) -> Recording | Selector:
    names = [name for name in table.header if name]
    if len(set(map(str.casefold, names))) == len(names):
        for maker in (apple, withings):
            if maker.is_table(table):
                return maker.read_table(table)
    return delimited.read_table(table, form)


def _visbrain(source: Source) -> Recording | Selector:
    """Lines that begin with a star, then each stage with the second at which it ends."""
    rows = [
        re.split(r"[\t,; ]+", line.strip(), maxsplit=1) for line in source.document().split("\n")
    ]
    rows = [[cell.strip('"') for cell in row] for row in rows if len(row) == 2]
    rows = [row for row in rows if row[0][:1] != "*" and row[0].lower() != "stage"]
    table = Table(source.holding([["stage", "end"], *rows]), columns.is_known)
    return delimited.read_table(table, "Visbrain")
