"""Withings: the raw_*.csv of its archive, whose cells are lists, and the JSON of its API."""

import json
import re
from typing import Any

import numpy as np

from stagejax.readers.exports.timeline import Timeline
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import STAGES
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.times import Times

_STATES = "0=W,1=light,2=deep,3=REM,4=?,5=?"


def is_table(table: Table) -> bool:
    value = table.find("value")
    has_lists = value is not None and any(row[value][:1] == "[" for row in table.sample[:1])
    return has_lists and None not in (table.find("start"), table.find("duration"))


def read_table(table: Table) -> Selector:
    source, name = table.source, (table.source.member or table.source.path.name).lower()
    start, duration, value = (table.find(key) or 0 for key in ("start", "duration", "value"))
    stamps, lengths, lists = [], [], []
    for line, cells in table.rows():
        with source.parsing(f"Withings data on line {line}"):
            pair = np.array([json.loads(cells[duration]), json.loads(cells[value])], float)
            each_s, found = pair.reshape(2, -1)
        stamps.append(cells[start])
        lengths.append(each_s)
        lists.append(found)
    timeline, values = Timeline(source, "Withings"), np.concatenate(lists)
    times = timeline.stamps(stamps).of_rows(np.repeat(range(len(lists)), list(map(len, lists))))
    later_s = np.concatenate([np.cumsum(each_s) - each_s for each_s in lengths])
    times = Times(times.seconds + later_s, times.start, times.shifts_s)
    if "sleep-state" in name or set(source.picks) == {STAGES}:
        # Older mats tell only sleep from wake.
        coding = source.options.coding or (_STATES if (values > 1).any() else "0=W,1=sleep")
        labels = [f"{state:g}" for state in values]
        timeline.add_bouts(times, np.concatenate(lengths), labels, coding=coding)
        return timeline.selector()
    if "hr" not in source.picks and not re.search(r"(^|[-_])hr\.csv", name):
        if "raw_" in name or not 30 <= np.median(values if len(values) else 0) <= 200:
            raise source.error(
                "is Withings data, but neither heart rate nor sleep by its name",
                "Give raw_hr_hr.csv or a raw_*_sleep-state.csv; if it is heart rate, --signal hr",
            )
        source.warn("its name does not say what its values are; they were read as heart rates")
    timeline.add_rates(times, values)
    return timeline.selector()


def from_json(timeline: Timeline, content: dict[str, Any]) -> None:
    rows = content.get("body", content)["series"]
    spans = np.array([[row["startdate"], row["enddate"]] for row in rows], float)
    labels = [str(row["state"]) for row in rows]
    timeline.add_bouts(timeline.unix(spans[:, 0]), np.diff(spans)[:, 0], labels, coding=_STATES)
    if rates := {at: bpm for row in rows for at, bpm in (row.get("hr") or {}).items()}:
        timeline.add_rates(timeline.unix([float(at) for at in rates]), list(rates.values()))
