"""JSON: a maker's export, known by its keys, or else a list of stages or of rows."""

import json
from collections.abc import Callable
from typing import Any

from stagejax.readers.exports import apple, fitbit, garmin, polar, tables, withings
from stagejax.readers.exports.timeline import Timeline
from stagejax.readers.parsing import columns
from stagejax.readers.parsing.channels import kind_of, listed
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import STAGES, UNKNOWN, Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.vocabulary import code_of
from stagejax.readers.scorings.epochs import from_sequence
from stagejax.recording import Recording

# Paths of keys that all occur in a maker's file; a list stands for its first item.
_LAYOUTS: tuple[tuple[str, str, Callable[[Timeline, Any], None]], ...] = (
    ("Fitbit", "dateTime value.bpm", fitbit.heart_rates),
    ("Fitbit", "activities-heart-intraday", fitbit.intraday),
    ("Fitbit", "levels.data", fitbit.sleep),
    ("Fitbit", "sleep.levels", fitbit.sleep),
    ("Garmin", "dailySleepDTO", garmin.connect),
    ("Garmin", "sleepLevels", garmin.connect),
    ("Garmin", "sleepHeartRate", garmin.connect),
    ("Garmin", "heartRateValues", garmin.connect),
    ("Garmin", "startGMT value", garmin.bare_values),
    ("Garmin", "startGMT activityLevel", garmin.bare_levels),
    ("Garmin", "sleepLevelsMap", garmin.health_api),
    ("Garmin", "timeOffsetHeartRateSamples", garmin.health_api),
    ("Polar", "sleep_start_time hypnogram", polar.accesslink),
    ("Polar", "nights.sleep_start_time", polar.accesslink),
    ("Polar", "sleepResult.hypnogram", polar.sleep_results),
    ("Polar", "deviceDays", polar.all_day),
    ("Polar", "exercises.samples", polar.training_session),
    ("Withings", "body.series.state", withings.from_json),
    ("Withings", "series.state series.startdate", withings.from_json),
    ("Apple Health", "data.metrics", apple.from_json),
)


def read(source: Source) -> Recording | Selector:
    with source.parsing("JSON"):
        content = json.loads(source.document())
    for maker, paths, add in _LAYOUTS:
        if all(_has(content, path.split(".")) for path in paths.split()):
            timeline = Timeline(source, maker)
            with source.parsing(f"{maker}'s JSON"):
                add(timeline, content)
            return timeline.selector()
    key = ""
    if isinstance(content, dict):
        key = _key(source, content)
        content = content[key]
        source.picks.update({kind: "" for kind, pick in source.picks.items() if pick == key})
    if not isinstance(content, list) or not content:
        raise source.error("holds no list of stages or of rows", 'Write it like ["W", "N1", "N2"]')
    if all(isinstance(item, dict) and item for item in content):
        rows = [_flat(item) for item in content]
        header = list(dict.fromkeys(name for row in rows for name in row))[:100]
        empty = "nan" if len(header) == 1 else ""
        cells = ([_text(row.get(name)) or empty for name in header] for row in rows)
        return tables.read_table(Table(source.holding([header, *cells]), columns.is_known), "JSON")
    if all(isinstance(item, list) for item in content):
        return tables.read_table(Table(source.holding(content), columns.is_known), "JSON")
    labels = [_text(item) for item in content]
    if STAGES not in source.picks and (kind_of(key) or _are_samples(source, labels)):
        cells = ([label or "nan"] for label in [key if kind_of(key) else "value", *labels])
        return tables.read_table(Table(source.holding(cells), columns.is_known), "JSON")
    return Recording(hypnogram=from_sequence(source, labels), format="JSON")


def _has(content: Any, path: list[str]) -> bool:
    for key in path:
        content = content[0] if isinstance(content, list) and content else content
        if not isinstance(content, dict) or key not in content:
            return False
        content = content[key]
    return True


def _are_samples(source: Source, labels: list[str]) -> bool:
    codes = {code_of(label) for label in labels if label[:1].isdigit()}
    return bool(source.picks.keys() - {UNKNOWN}) or len(codes) > 12


def _key(source: Source, content: dict[str, Any]) -> str:
    lists = [key for key, value in content.items() if isinstance(value, list)]
    pick = next((pick for pick in source.picks.values() if pick in lists), None)
    if not lists:
        raise source.error(
            f"holds no list of stages or of rows, only {listed(list(content)[:20])}",
            "Give the file of the export that has the samples, not a summary",
        )
    if len(lists) > 1 and not pick:
        raise source.error(
            f"holds several lists: {', '.join(lists[:20])}", "Pick one like this: FILE#KEY"
        )
    for role in ("time", "duration", "epoch"):
        if (i := columns.find(list(content), role)) is not None:
            source.warn(f"its {list(content)[i]} was not used; see --epoch-s")
    return pick or lists[0]


def _flat(item: dict[str, Any]) -> dict[str, Any]:
    """With the keys of the objects in it as its own."""
    inner = [value for value in item.values() if isinstance(value, dict)]
    pairs = (pair for each in (*inner, item) for pair in each.items())
    return {key: value for key, value in pairs if not isinstance(value, dict | list)}


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()
