"""Polar: .hrm files, and the JSON of Polar Flow's archive and of AccessLink."""

import re
from typing import Any

import numpy as np

from stagejax.readers.exports.timeline import Timeline
from stagejax.readers.parsing.clocks import DAY_S
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.times import Times, parse_stamp
from stagejax.readers.signals.beat_table import as_beats
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording

_EVERY_BEAT, _LAPS_ONLY = 238, 204  # codes that stand in for the interval between samples
_ACCESSLINK = "0=W,1=REM,2=light,3=light,4=deep,5=?,6=?"
_FLOW = "NONREM1=light,NONREM2=light,NONREM12=light"
_SPAN = re.compile(r"(?:PT)?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?", re.IGNORECASE)


def read(source: Source) -> Recording:
    text = source.document()
    settings = dict(re.findall(r"^(\w+)=(.*?)[ \t]*$", text.partition("[HRData]")[0], re.MULTILINE))
    with source.parsing("Polar's HRM"):
        lines = text.partition("[HRData]")[2].partition("[")[0].split("\n")
        values = np.array([line.split()[0] for line in lines if line.strip()], float)
        interval = int(settings["Interval"])
        start = parse_stamp(source, f"{settings['Date']} {settings['StartTime']}")
    if interval == _LAPS_ONLY or not len(values):
        raise source.error("has no samples under [HRData]", "Record heart rate or R-R intervals")
    if interval == _EVERY_BEAT:
        beats = as_beats(source, np.append(0, np.cumsum(values)) / 1000, None, "RR")
        return Recording(beats=beats, start=start, format="Polar HRM")
    hr = regrid(source, "hr", float(interval) * np.arange(len(values)), values, "HR")
    return Recording(hr=hr, start=start, format="Polar HRM")


def accesslink(timeline: Timeline, content: Any) -> None:
    """Each night has its changes of stage, and its heart rates, by the hour and minute."""
    for night in content if isinstance(content, list) else content.get("nights", [content]):
        span = timeline.stamps([night["sleep_start_time"], night["sleep_end_time"]])
        hour, minute, second = map(float, night["sleep_start_time"][11:19].split(":"))
        for key in ("hypnogram", "heart_rate_samples"):
            if not (by_clock := night.get(key)):
                continue
            clock_s = np.array([60 * (60 * int(at[:2]) + int(at[3:5])) for at in by_clock], float)
            seconds = (clock_s - 3600 * hour - 60 * minute + 3600) % DAY_S - 3600 - second
            order = np.argsort(seconds)
            values = [list(by_clock.values())[i] for i in order]
            if key == "hypnogram":
                _add_changes(timeline, span, seconds[order].clip(0), values, _ACCESSLINK)
            else:
                timeline.add_rates(Times(seconds[order], span.start), values)


def sleep_results(timeline: Timeline, content: Any) -> None:
    for night in content if isinstance(content, list) else [content]:
        scoring = night["sleepResult"]["hypnogram"]
        if changes := scoring["sleepStateChanges"]:
            span = timeline.stamps([scoring["sleepStart"], scoring["sleepEnd"]])
            seconds = np.array([_seconds(change["offsetFromStart"]) for change in changes])
            states = [change.get("state") or change["newState"] for change in changes]
            states = [re.sub("^(SLEEP_STATE|WS)_", "", state) for state in states]
            _add_changes(timeline, span, seconds, states, _FLOW)


def all_day(timeline: Timeline, content: dict[str, Any]) -> None:
    """Seconds from each local midnight, which only a zone makes right on a day of change."""
    for day in content["deviceDays"]:
        if rows := day.get("samples"):
            seconds = np.array([row["secondsFromDayStart"] for row in rows], float)
            midnight = timeline.stamps([f"{day['date']} 00:00:00"]).start
            timeline.add_rates(Times(seconds, midnight), [row["heartRate"] for row in rows])


def training_session(timeline: Timeline, content: dict[str, Any]) -> None:
    for exercise in content["exercises"]:
        if rows := exercise.get("samples", {}).get("heartRate"):
            times = timeline.stamps([row["dateTime"] for row in rows])
            timeline.add_rates(times, [row.get("value") for row in rows])


def _add_changes(
    timeline: Timeline, span: Times, onsets_s: np.ndarray, states: list[Any], coding: str
) -> None:
    lengths_s = np.diff(onsets_s, append=max(span.seconds[1], onsets_s[-1]))
    labels = [str(state) for state in states]
    timeline.add_bouts(Times(onsets_s, span.start), lengths_s, labels, coding=coding)


def _seconds(text: str) -> float:
    """Of a span like PT1H30S or 30s."""
    if not (match := _SPAN.fullmatch(text)):
        raise ValueError(f"{text!r} is not a span of time")
    return float(np.array([part or 0 for part in match.groups()], float) @ [3600, 60, 1])
