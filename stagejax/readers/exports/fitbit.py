"""Fitbit's JSON, from its archive (Google Takeout) or its Web API."""

import datetime
import json
import pathlib
import re
from typing import Any

from stagejax.readers.exports.timeline import Timeline
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.clocks import DAY_S
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import Selector, Several
from stagejax.readers.parsing.source import Source
from stagejax.recording import Recording

DAILY_FILE = re.compile(r"(heart_rate|sleep)-(\d{4}-\d\d-\d\d)\.json")


def heart_rates(timeline: Timeline, rows: list[dict[str, Any]]) -> None:
    if timeline.source.options.zone is None:
        timeline.source.warn("Fitbit's archive times heart rate in UTC; --time-zone makes it local")
    times = timeline.stamps([f"{row['dateTime']}Z" for row in rows], "mdy")
    timeline.add_rates(times, [row["value"]["bpm"] for row in rows])


def intraday(timeline: Timeline, content: dict[str, Any]) -> None:
    date = content["activities-heart"][0]["dateTime"]
    if rows := content["activities-heart-intraday"]["dataset"]:
        times = timeline.stamps([f"{date} {row['time']}" for row in rows])
        timeline.add_rates(times, [row["value"] for row in rows])


def sleep(timeline: Timeline, content: Any) -> None:
    """Wakes of up to three minutes are listed apart, and lie on top of the other stages."""
    for log in content["sleep"] if isinstance(content, dict) else content:
        rows = [*log["levels"].get("data", ()), *log["levels"].get("shortData", ())]
        if rows:
            times = timeline.stamps([row["dateTime"] for row in rows])
            timeline.add_bouts(times, [row["seconds"] for row in rows], [r["level"] for r in rows])


def read(source: Source) -> Selector:
    """A folder of the archive: its heart rates, or its sleep where that is all that is wanted.

    The two are on different clocks, so a manifest that joins them names the folder for each.
    """
    files: dict[str, dict[datetime.date, pathlib.Path]] = {"heart_rate": {}, "sleep": {}}
    for path in sorted(source.path.iterdir()):
        if match := DAILY_FILE.fullmatch(path.name):
            with source.parsing("a Fitbit archive"):
                files[match[1]][datetime.date.fromisoformat(match[2])] = path
    days = files["heart_rate"]
    if not days or ("hr" not in source.kinds and files["sleep"]):
        return _timeline(source, list(files["sleep"].values()), sleep)

    def select(options: ReadOptions) -> Recording:
        near, span_s = list(days), (max(days) - min(days)).days * DAY_S
        if options.period is not None:
            first, last = (moment.toordinal() for moment in options.period)
            near = [day for day in days if first - 1 <= day.toordinal() <= last + 1]
        elif span_s > limits.MAX_SPAN_S:
            raise Several.of_days(source, span_s, [day.isoformat() for day in days])
        if not near:
            raise source.error(
                f"has nothing in the period {options.only_period}",
                f"Choose one from {min(days)} to {max(days)}",
            )
        return _timeline(source, [days[day] for day in near], heart_rates)(options)

    return select


def _timeline(source: Source, paths: list[pathlib.Path], add: Any) -> Selector:
    timeline = Timeline(source, "Fitbit")
    for file in (Source(path, options=source.options) for path in paths):
        with file.parsing("Fitbit's JSON"):
            if content := json.loads(file.document()):
                add(timeline, content)
    return timeline.selector()
