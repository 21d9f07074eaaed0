"""Apple Health: its export.xml, which runs to gigabytes, and the CSVs that apps make of it.

The XML is scanned for two kinds of record and not parsed. That is several times faster, expands no
entity, and does not stop at the faulty DTD and repeated attributes that iOS 16 wrote.
"""

import html
import re
from collections.abc import Iterable, Iterator
from typing import Any

from stagejax.readers.exports.timeline import Timeline
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import parse_number

_HEART_RATE, _SLEEP = "HeartRate", "SleepAnalysis"
_PREFIX = re.compile(r"^HK(Quantity|Category)TypeIdentifier")
_TYPE = re.compile(
    r'type="HK(?:QuantityTypeIdentifier(HeartRate)|CategoryTypeIdentifierSleepAnalysis)"'
)
_TAG = re.compile(r'<Record\s(?:[^"<>]++|"[^"<]*+")*+>')
_FIELDS = ("sourceName", "startDate", "endDate", "value")
_ATTRIBUTE = re.compile(rf'\s({"|".join(_FIELDS)})="([^"]*)"')
_BATCH = 20_000
# HealthKit's own numbers, which some apps write in place of the names.
_CODES = dict(zip("012345", ("InBed", "Asleep", "Awake", "Core", "Deep", "REM"), strict=True))

Record = tuple[str, str, str, str, str]
"""Its type, and then `_FIELDS`."""


def read(source: Source) -> Selector:
    return _gathered(source, _scanned(source))


def is_table(table: Table) -> bool:
    if None in (kind := table.find("type"), table.find("startdate"), table.find("value")):
        return False
    types = {row[kind or 0] for row in table.sample}
    return any(_PREFIX.match(name) or name in (_HEART_RATE, _SLEEP) for name in types)


def read_table(table: Table) -> Selector:
    which = [table.find(name) for name in ("type", "sourcename", "startdate", "enddate", "value")]
    rows = (["" if i is None else cells[i] for i in which] for _, cells in table.rows())
    return _gathered(table.source, ((_PREFIX.sub("", a), b, c, d, e) for a, b, c, d, e in rows))


def from_json(timeline: Timeline, content: Any) -> None:
    """The app Health Auto Export: {"data": {"metrics": [{"name": ..., "data": [...]}]}}."""
    for metric in content["data"]["metrics"]:
        rows = metric["data"]
        if metric["name"] == "heart_rate" and rows:
            times = timeline.stamps([row["date"] for row in rows])
            timeline.add_rates(times, [row.get("Avg", row.get("qty")) for row in rows])
        elif metric["name"] == "sleep_analysis" and (rows := [r for r in rows if "value" in r]):
            keys = ("startDate", "endDate", "value", "source")
            timeline.add_spans(*([row.get(key, "") for row in rows] for key in keys))


def _scanned(source: Source) -> Iterator[Record]:
    rest, last, damaged = "", "", 0
    for block in source.blocks():
        text = rest + block
        cut = text.rfind("<")  # a tag may go on in the next block
        cut = cut if cut >= 0 and not _TAG.match(text, cut) else len(text)
        rest, last = text[cut:], (last + block[-200:])[-200:]
        if len(rest) > limits.MAX_LINE_CHARACTERS:
            raise source.error("has a tag without end", "Export it again")
        opening = searched = 0
        for found in _TYPE.finditer(text, 0, cut):
            opening, searched = text.rfind("<", searched, found.start()), found.end()
            if opening < 0 or not text.startswith("<Record", opening):
                continue  # a workout's statistics have a type too
            tag = _TAG.match(text, opening)
            fields = dict(_ATTRIBUTE.findall(tag[0])) if tag else {}
            if {"startDate", "value"} <= fields.keys():
                device, start, end, value = (fields.get(name, "") for name in _FIELDS)
                yield found[1] or _SLEEP, html.unescape(device), start, end, value
            else:
                damaged += 1
    if damaged:
        source.warn(f"{damaged} damaged records were left out")
    if "</HealthData>" not in last:
        source.warn("it is cut short, and its later records are lost; sleep comes after heart rate")


def _gathered(source: Source, records: Iterable[Record]) -> Selector:
    timeline = Timeline(source, "Apple Health")
    batches: dict[str, list[Record]] = {_HEART_RATE: [], _SLEEP: []}
    for record in records:
        if (batch := batches.get(record[0])) is not None:
            batch.append(record)
            if len(batch) == _BATCH:
                _add(timeline, batch)
                batch.clear()
    for batch in filter(None, batches.values()):
        _add(timeline, batch)
    return timeline.selector()


def _add(timeline: Timeline, batch: list[Record]) -> None:
    kinds, devices, starts, ends, values = zip(*batch, strict=True)
    if kinds[0] == _SLEEP:
        timeline.add_spans(starts, ends, [_CODES.get(value, value) for value in values], devices)
        return
    bpm = [parse_number(value) for value in values]
    if None in bpm:
        raise timeline.source.error(
            f"has the heart rate {values[bpm.index(None)][:40]!r}", "Mend that record"
        )
    timeline.add_rates(timeline.stamps(starts), [value or 0.0 for value in bpm], devices)
