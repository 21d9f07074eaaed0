"""Garmin's JSON, from Garmin Connect or its Health API."""

from typing import Any

import numpy as np

from stagejax.readers.exports.timeline import Timeline
from stagejax.readers.parsing.times import Times

_LEVELS = "0=deep,1=light,2=REM,3=W,-1=?"


def bare_values(timeline: Timeline, rows: list[dict[str, Any]]) -> None:
    timeline.source.warn("it does not say what its values are; they were read as heart rates")
    connect(timeline, {"sleepHeartRate": rows})


def bare_levels(timeline: Timeline, rows: list[dict[str, Any]]) -> None:
    connect(timeline, {"sleepLevels": rows})


def connect(timeline: Timeline, content: Any) -> None:
    """A night's sleep or a day's heart rates, or a list of them."""
    for day in content if isinstance(content, list) else [content]:
        night = day.get("dailySleepDTO") or {}
        local, utc = (night.get(f"sleepStartTimestamp{clock}") for clock in ("Local", "GMT"))
        if day.get("startTimestampLocal"):
            local, utc = (_ms(timeline, day[f"startTimestamp{c}"]) for c in ("Local", "GMT"))
        offset_s = (local - utc) / 1000 if local and utc else None
        pairs = [(row["startGMT"], row["value"]) for row in day.get("sleepHeartRate") or ()]
        if pairs := pairs or day.get("heartRateValues"):
            times = _times(timeline, [pair[0] for pair in pairs], offset_s)
            timeline.add_rates(times, [pair[1] for pair in pairs])
        if rows := day.get("sleepLevels"):
            both = _times(timeline, [r[k] for r in rows for k in ("startGMT", "endGMT")], offset_s)
            timeline.add_bouts(
                both.of_rows(slice(0, None, 2)),
                both.seconds[1::2] - both.seconds[::2],
                [str(row["activityLevel"]) for row in rows],
                coding=_LEVELS,
            )


def health_api(timeline: Timeline, content: Any) -> None:
    for summary in content if isinstance(content, list) else [content]:
        offset_s = summary.get("startTimeOffsetInSeconds")
        if samples := summary.get("timeOffsetHeartRateSamples"):
            seconds = [summary["startTimeInSeconds"] + float(later) for later in samples]
            timeline.add_rates(timeline.unix(seconds, offset_s), list(samples.values()))
        for level, rows in (summary.get("sleepLevelsMap") or {}).items():
            if rows:
                spans = np.array([[r["startTimeInSeconds"], r["endTimeInSeconds"]] for r in rows])
                times, labels = timeline.unix(spans[:, 0], offset_s), [level] * len(rows)
                timeline.add_bouts(times, spans[:, 1] - spans[:, 0], labels)


def _times(timeline: Timeline, stamps: list[Any], offset_s: float | None) -> Times:
    """From milliseconds or from text, both in UTC."""
    if ":" in str(stamps[0]):
        found = timeline.stamps([f"{stamp.removesuffix('Z')}Z" for stamp in stamps])
        assert found.start is not None
        return timeline.unix(found.start.timestamp() + found.seconds, offset_s)
    return timeline.unix(np.array(stamps, float) / 1000, offset_s)


def _ms(timeline: Timeline, stamp: Any) -> float:
    start = _times(timeline, [stamp], None).start
    assert start is not None
    return 1000 * start.timestamp()
