"""Philips Actiware's CSV export, in any language: many small tables, then one row an epoch."""

import itertools
import re

from stagejax.readers.parsing import columns
from stagejax.readers.parsing.channels import kind_of
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.signals import signal_table


def read(source: Source) -> Selector:
    lines = "".join(itertools.islice(source.blocks(), 2)).split("\n")
    for number, line in enumerate(lines):
        names = re.split(r"[,;\t]", line[:2000])
        if (
            len(names) > 3
            and "counts" in map(kind_of, names)
            and columns.find(names, "date") is not None
        ):
            table = Table(source, columns.is_known, number)
            return signal_table.read(table, "Actiware CSV", scale="actiware")
    raise source.error(
        "is an Actiware export without epoch-by-epoch data", "Export it with the epoch list"
    )
