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
    if re.search(r"^\W?\*Duration", next(source.blocks(), "")[:2000], re.MULTILINE):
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
    lines = source.document().partition("*Duration")[2].split("\n")[1:]
    cells = (re.split(r"[\t,; ]+", line.replace('"', "").strip(), maxsplit=1) for line in lines)
    rows = [row for row in cells if len(row) == 2 and not re.match(r"\*|(?i:stage)$", row[0])]
    table = Table(source.holding([["stage", "end"], *rows]), columns.is_known)
    return delimited.read_table(table, "Visbrain")
