"""Clock times: with a zone, without one, or without even a date, and the seconds between them."""

import datetime
import zoneinfo

import numpy as np

from stagejax.errors import InputError
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.source import Source

DAY_S = 86_400.0
UNDATED = datetime.date(1900, 1, 1)
"""The date of a start of which only the time of day is known."""
UNIX_ZERO = datetime.datetime(1970, 1, 1)
_QUARTER_S = 900  # zones differ, and change, by whole quarters of an hour
# Between them, these change their clocks on nearly every date on which any country does.
_CHANGING_ZONES = ("Europe/Paris", "America/New_York", "Australia/Sydney", "Pacific/Auckland")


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


def seconds_to(start: datetime.datetime, moment: datetime.datetime) -> float:
    """A moment without a zone is read on the clock of `start`."""
    if start.tzinfo is None:
        return (moment.replace(tzinfo=None) - start).total_seconds()
    return moment.replace(tzinfo=moment.tzinfo or start.tzinfo).timestamp() - start.timestamp()


def change_of_clocks(start: datetime.datetime, firsts_s: np.ndarray, lasts_s: np.ndarray) -> str:
    """A zone whose daylight saving begins or ends within stretches of a naive clock, or ""."""
    timed = np.isfinite(firsts_s)
    zero_s = (start - UNIX_ZERO).total_seconds()
    firsts_s, lasts_s = firsts_s[timed] + zero_s, lasts_s[timed] + zero_s
    for day in np.unique(lasts_s // DAY_S).tolist():
        near = (lasts_s > day * DAY_S - 3 * 3600) & (firsts_s < day * DAY_S + 6 * 3600)
        before = (firsts_s[near] < day * DAY_S + 3 * 3600).any()
        after = (lasts_s[near] > day * DAY_S + 2 * 3600).any()
        if before and after and (zone := _zone_that_changes(day)):
            return zone
    return ""


def from_wall(
    source: Source, wall_s: np.ndarray, dated: bool
) -> tuple[np.ndarray, datetime.datetime]:
    """Elapsed seconds and their zero, from what a wall clock showed, in the file's order."""
    zone = source.options.zone if dated else None
    if zone is None:
        repeated = _after_setting_back(source, wall_s, dated)
        return np.round(wall_s + 3600 * repeated - wall_s.min(), 6), _naive(wall_s.min())
    quarters, index = np.unique(wall_s // _QUARTER_S, return_inverse=True)
    moments = [_naive(quarter * _QUARTER_S) for quarter in quarters]
    before_s, after_s = (
        np.array([zone.utcoffset(m.replace(fold=fold)) for m in moments], "m8[s]").astype(float)
        for fold in (0, 1)
    )
    unix_s = wall_s - before_s[index]
    if (before_s < after_s).any():
        source.warn(f"it has times that the clocks of {zone} skip; check --time-zone")
    twice = np.flatnonzero((before_s > after_s)[index])
    for day in np.unique(wall_s[twice] // DAY_S):
        rows = twice[wall_s[twice] // DAY_S == day]
        rows = rows if wall_s[0] <= wall_s[-1] else rows[::-1]
        (backs,) = np.nonzero(np.diff(wall_s[rows]) < -60)
        if len(backs) == 1:
            second = rows[backs[0] + 1 :]
            unix_s[second] = wall_s[second] - after_s[index[second]]
        else:
            source.warn(
                "it has times in the hour that daylight saving repeats, and their order does not "
                "show which of the two is meant"
            )
    return np.round(unix_s - unix_s.min(), 6), from_unix(unix_s.min(), zone)


def _after_setting_back(source: Source, wall_s: np.ndarray, dated: bool) -> np.ndarray:
    """bool[row], for a clock of unknown zone: whether daylight saving has ended by then."""
    steps = np.diff(wall_s, prepend=wall_s[0])
    moves = np.abs(steps[:10_000])
    usual = float(np.median(moves[moves > 0])) if moves.any() else 0.0
    small_hours = (wall_s % DAY_S) <= 4 * 3600 + min(usual, 600)
    # Among bouts a step of about an hour is common, and only the date makes it a change of clock.
    is_steady = usual <= 60 or (usual < 600 and np.mean(moves == usual) > 0.5)
    by_an_hour = small_hours & (np.abs(np.abs(steps) - 3600) <= max(2 * usual, 1.0)) & is_steady
    (backs,) = np.nonzero(steps < -60)
    # In a shuffled file, or one of several blocks, a step back is chance.
    if len(backs) == 1 and small_hours[row := backs[0]] and np.ptp(wall_s) <= limits.MAX_SPAN_S:
        on_the_day = dated and steps[row] > -3600 and _zone_that_changes(wall_s[row] // DAY_S)
        if by_an_hour[row] or on_the_day:
            source.warn("the clock goes back an hour, which was read as the end of daylight saving")
            return np.arange(len(wall_s)) >= row
    if (by_an_hour & (steps > 0)).any():
        source.warn(
            "the clock skips an hour, which was kept as a gap; if daylight saving began, "
            "give --time-zone"
        )
    return np.zeros(len(wall_s), bool)


def _zone_that_changes(day: float) -> str:
    midnight, morning = _naive(day * DAY_S), _naive((day + 0.25) * DAY_S)
    zones = map(zoneinfo.ZoneInfo, _CHANGING_ZONES)
    return next((str(z) for z in zones if z.utcoffset(midnight) != z.utcoffset(morning)), "")


def _naive(seconds: float) -> datetime.datetime:
    return UNIX_ZERO + datetime.timedelta(seconds=float(seconds))
