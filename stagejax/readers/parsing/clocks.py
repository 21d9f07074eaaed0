"""Clock times: with a zone, without one, or without even a date, and the seconds between them."""

import datetime

import numpy as np

from stagejax.errors import InputError
from stagejax.readers.parsing.source import Source

DAY_S = 86_400.0
UNDATED = datetime.date(1900, 1, 1)
"""The date of a start of which only the time of day is known."""
UNIX_ZERO = datetime.datetime(1970, 1, 1)
_QUARTER_S = 900  # zones differ, and change, by whole quarters of an hour


def is_dated(start: datetime.datetime) -> bool:
    return start.year != UNDATED.year


def stated_start(start: datetime.datetime) -> datetime.datetime | None:
    """None for midnight without a date, which is what a header holds when nobody set it."""
    return start if is_dated(start) or start.time() != datetime.time() else None


def from_unix(seconds: float, zone: datetime.tzinfo | None) -> datetime.datetime:
    utc = _naive(seconds).replace(tzinfo=datetime.UTC)
    return utc.astimezone(zone or datetime.UTC)


def later(start: datetime.datetime, seconds: float) -> datetime.datetime:
    """What the clock shows `seconds` after `start`, across a change of daylight saving too."""
    if start.tzinfo is None:
        return start + datetime.timedelta(seconds=seconds)
    return from_unix(start.timestamp() + seconds, start.tzinfo)


def localize(start: datetime.datetime, zone: datetime.tzinfo | None) -> datetime.datetime:
    """`start` on the clock of `zone`, where that is given and `start` has a date."""
    if zone is None or not is_dated(start):
        return start
    return start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)


def seconds_between(zero: datetime.datetime, other: datetime.datetime, source: object) -> float:
    """How long after `zero` comes `other`; within 12 hours if either lacks its date."""
    if zero.tzinfo and other.tzinfo:
        return other.timestamp() - zero.timestamp()
    seconds = (other.replace(tzinfo=None) - zero.replace(tzinfo=None)).total_seconds()
    if not (is_dated(zero) and is_dated(other)):
        seconds = (seconds + DAY_S / 2) % DAY_S - DAY_S / 2
    # Unix time tells nothing of the local clock, unless the two agree too well for another zone.
    if datetime.UTC in (zero.tzinfo, other.tzinfo) and abs(seconds) > _QUARTER_S:
        raise InputError(
            source,
            "one file is timed in UTC and another by a local clock of unknown zone",
            "Give that zone with --time-zone, such as Europe/Paris or UTC",
        )
    return seconds


def from_wall(
    source: Source, wall_s: np.ndarray, dated: bool
) -> tuple[np.ndarray, datetime.datetime]:
    """Elapsed seconds and their zero, from what a wall clock showed, in the file's order."""
    zone = source.options.zone if dated else None
    steps = np.diff(wall_s, prepend=wall_s[0])
    usual = float(np.median(np.abs(steps[:10_000])))
    small_hours = (wall_s % DAY_S) <= 4 * 3600 + usual
    slack = max(2 * usual, 1.0)
    back = small_hours & (np.abs(steps + 3600) <= slack) & (steps < 0)
    # In a shuffled file, or one of several blocks, such a step is chance.
    set_back = back.sum() == 1 and (steps < -60).sum() == 1 and usual < 600
    repeated = np.cumsum(back) > 0 if set_back else np.zeros(len(wall_s), bool)
    if zone is None:
        start = _naive(wall_s.min())
        if set_back:
            source.warn("the clock goes back an hour, which was read as the end of daylight saving")
        elif usual < 600 and (small_hours & (np.abs(steps - 3600) <= slack)).any():
            source.warn(
                "the clock skips an hour, which was kept as a gap; if daylight saving began, "
                "give --time-zone"
            )
        return np.round(wall_s + 3600 * repeated - wall_s.min(), 6), start
    quarters, index = np.unique((wall_s // _QUARTER_S) * 2 + repeated, return_inverse=True)
    offsets = [
        zone.utcoffset(_naive(quarter // 2 * _QUARTER_S).replace(fold=int(quarter % 2)))
        for quarter in quarters
    ]
    unix_s = (
        wall_s - np.array([offset.total_seconds() if offset else 0 for offset in offsets])[index]
    )
    return np.round(unix_s - unix_s.min(), 6), from_unix(unix_s.min(), zone)


def _naive(seconds: float) -> datetime.datetime:
    return UNIX_ZERO + datetime.timedelta(seconds=float(seconds))
