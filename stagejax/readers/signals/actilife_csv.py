"""ActiLife's CSV export: ten lines about the device, then raw acceleration or counts."""

import re

from stagejax.readers.parsing import columns, limits
from stagejax.readers.parsing.channels import choose_channels, in_g
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.times import parse_stamp
from stagejax.readers.parsing.timing import find_time
from stagejax.readers.signals import signal_table
from stagejax.recording import Recording, Signal

_TITLE_LINES = 10


def read(source: Source) -> Recording | Selector:
    titles = "\n".join(next(source.blocks()).split("\n")[:_TITLE_LINES])

    def stated(what: str, pattern: str) -> str:
        if not (match := re.search(pattern, titles, re.IGNORECASE)):
            raise source.error(f"its header does not give the {what}", "Export it again")
        return match[1]

    letters = re.search(r"date format (\S+)", titles)
    order = "".join(dict.fromkeys(re.findall("[dmy]", letters[1].lower()))) if letters else ""
    date_order = order if order in ("dmy", "mdy", "ymd") else None
    table = Table(source, columns.is_known, _TITLE_LINES)
    if find_time(table) is not None:
        return signal_table.read(table, "ActiLife CSV", date_order)
    date = stated("start date", r"Start Date ([^,;\"\n]+)").strip()
    time = stated("start time", r"Start Time ([^,;\"\n]+)").strip()
    period = stated("epoch", r"Epoch Period \S+ (\d\d:\d\d:\d\d)")
    epoch_s = sum(int(n) * unit for n, unit in zip(period.split(":"), (3600, 60, 1), strict=True))
    kind = "counts" if epoch_s else "acc"
    rate_hz = 1 / epoch_s if epoch_s else float(stated("rate", r"at (\d+) Hz"))
    # Without column names, the axes come first, after the date and time if those were exported.
    numeric = [i for i in range(table.width) if table.is_numeric(i)][: 1 if epoch_s else 3]
    found = choose_channels(source, table.header).get(kind, numeric)
    if len(found) != (1 if epoch_s else 3) or not table.sample:
        raise source.error(f"has no columns of {kind}", "Export it again")
    values = table.numbers(found)
    limits.check_signal(source, len(values) / (rate_hz or 1), rate_hz)
    name = ",".join(map(table.name, found))
    start = parse_stamp(source, f"{date} {time}", date_order)
    if epoch_s:
        counts = Signal(values[:, 0], rate_hz, channel=name, scale="actigraph")
        return Recording(counts=counts, start=start, format="ActiLife CSV")
    acc = Signal(in_g(source, values, "g"), rate_hz, channel=name)
    return Recording(acc=acc, start=start, format="ActiLife CSV")
