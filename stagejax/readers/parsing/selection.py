"""One person's rows, one period's or one device's, from a file that holds more."""

import dataclasses
import datetime
from collections.abc import Callable, Collection, Sequence

import numpy as np

from stagejax.errors import InputError, some_of
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.clocks import DAY_S, UNIX_ZERO, is_dated, later, seconds_to
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.text import fold
from stagejax.readers.parsing.times import Times
from stagejax.recording import Beats, Recording, shifted

Selector = Callable[[ReadOptions], Recording]
"""A file that has been parsed once, and gives whichever part the `only_` options name."""

PERSON, PERIOD = "only_person", "only_period"
_MARGIN_S = 1800.0  # the samples just outside a period are needed to interpolate up to its edges


class Several(InputError):
    """A file is more than one recording: one for each of `values` of the reading `option`."""

    option: str = ""
    values: Sequence[str] = ()

    @classmethod
    def of_people(cls, source: object, people: Collection[str]) -> "Several":
        error = cls(
            source,
            f"holds {len(people)} people or nights ({some_of(people)})",
            f"Choose one, like --only-person '{next(iter(people))}'",
        )
        error.option, error.values = PERSON, list(people)
        return error

    @classmethod
    def of_days(cls, source: object, span_s: float, days: Sequence[str]) -> "Several":
        error = cls(
            source,
            f"its times span {span_s / DAY_S:.0f} days, with data on {len(days)} from {days[0]} "
            f"to {days[-1]}, and the limit of one recording is {limits.MAX_SPAN_S / DAY_S:.0f}",
            f"Choose a night, like --only-period {days[-1]}; `predict` also takes --per-day",
        )
        error.option, error.values = PERIOD, days
        return error


def choose_person(source: Source, options: ReadOptions, people: Collection[str]) -> str:
    """A file that names nobody has the one person ""."""
    wanted = options.only_person
    if wanted is None or set(people) == {""}:
        if len(people) > 1:
            raise Several.of_people(source, people)
        return next(iter(people))
    found = [wanted] if wanted in people else [p for p in people if p.startswith(f"{wanted}/")]
    if not found:
        raise source.error(f"has no person {wanted!r}", f"Choose from {some_of(people)}")
    if len(found) > 1:
        raise Several.of_people(source, found)
    return found[0]


def choose_period(
    source: Source, options: ReadOptions, times: Times, lengths_s: np.ndarray | None = None
) -> tuple[np.ndarray | slice, Times]:
    """The rows in and just around `only_period`, and their times counted from the first."""
    start, seconds = times.start, times.seconds
    if start is None or not is_dated(start) or not np.isfinite(seconds).any():
        return slice(None), times
    if options.period is None:
        span_s = float(np.nanmax(seconds) - np.nanmin(seconds))
        if span_s > limits.MAX_SPAN_S:
            raise Several.of_days(source, span_s, _dates(times))
        return slice(None), times
    first, last = options.period
    if times.shifts_s is not None and not (first.tzinfo or last.tzinfo):
        seconds = seconds + times.shifts_s
    first_s, last_s = seconds_to(start, first), seconds_to(start, last)
    ends_s = seconds if lengths_s is None else seconds + np.nan_to_num(lengths_s)
    if not ((ends_s >= first_s) & (seconds < last_s)).any():
        days = _dates(times)
        raise source.error(
            f"has nothing in the period {options.only_period}; its nights run from {days[0]} to "
            f"{days[-1]}",
            "Choose one that `stagejax inspect` lists",
        )
    rows = np.flatnonzero((ends_s >= first_s - _MARGIN_S) & (seconds < last_s + _MARGIN_S))
    earliest = rows[times.seconds[rows].argmin()]
    zero_s = float(times.seconds[earliest])
    start = later(start, zero_s)
    if times.shifts_s is not None:
        shift = datetime.timedelta(seconds=float(times.shifts_s[earliest]))
        start = start.astimezone(datetime.timezone((start.utcoffset() or shift * 0) + shift))
    return rows, Times(np.round(times.seconds[rows] - zero_s, 6), start)


def cut_to_period(recording: Recording, options: ReadOptions) -> Recording:
    """A recording without a date is left whole, as it may lie beside one that has one."""
    start, hypnogram = recording.start, recording.hypnogram
    if options.period is None or start is None or not is_dated(start):
        return recording
    first_s, last_s = (seconds_to(start, moment) for moment in options.period)
    hypnogram = hypnogram and hypnogram.between(first_s, last_s)
    part = dataclasses.replace(recording.between(first_s, last_s), hypnogram=hypnogram)
    return from_its_first_row(part)


def from_its_first_row(recording: Recording) -> Recording:
    """With time zero at the first of what was kept, not of what the file holds."""
    firsts_s = [
        float(part.times_s[0]) if isinstance(part, Beats) else part.onset_s
        for part in recording.signals.values()
    ]
    firsts_s += [recording.hypnogram.onset_s] if recording.hypnogram else []
    if recording.start is None or not firsts_s:
        return recording
    start = later(recording.start, min(firsts_s))
    return dataclasses.replace(shifted(recording, -min(firsts_s)), start=start, begin_s=0.0)


def choose_device(
    source: Source,
    options: ReadOptions,
    what: str,
    times: Times,
    devices: np.ndarray,
    names: Sequence[str],
    merits: np.ndarray,
) -> np.ndarray:
    """bool[row]: each night's rows from the one device whose `merits` add up to the most.

    Args:
        devices: For each row, an index into `names`.
    """
    spellings = [fold(name) for name in names]
    devices = np.array([spellings.index(spelling) for spelling in spellings], np.int32)[devices]
    present = np.unique(devices)
    if options.only_source is not None and any(names):
        wanted = [i for i in present if fold(options.only_source) == spellings[i]]
        wanted = wanted or [i for i in present if fold(options.only_source) in spellings[i]]
        if not wanted:
            raise source.error(
                f"has no {what} from {options.only_source!r}",
                f"Give --only-source one of {some_of(names[i] for i in present)}",
            )
        merits = np.where(np.isin(devices, wanted), merits, -1.0)
    elif len(present) < 2:
        return np.ones(len(devices), bool)
    keep = np.zeros(len(devices), bool)
    days = _days(times)
    for day in np.unique(days):
        rows = (days == day) & (merits >= 0)
        totals = np.bincount(devices[rows], merits[rows] + 1e-6, len(names))
        keep |= rows & (devices == totals.argmax())
    if options.only_source is None and not keep.all():
        used, others = ({names[i] for i in np.unique(devices[rows])} for rows in (keep, ~keep))
        source.warn(
            f"its {what} come from several sources; {some_of(used)} was read, and "
            f"{some_of(others)} left out on the same nights. Choose with --only-source"
        )
    return keep


def _days(times: Times) -> np.ndarray:
    """For each row, the day since 1970 on whose noon its night begins."""
    start, seconds = times.start, np.nan_to_num(times.seconds)
    if start is None:
        return np.zeros(len(seconds), int)
    if times.shifts_s is not None:
        seconds = seconds + times.shifts_s
    # A zone's clock changes at night, so one look at it each day places that day's noon.
    offset_s = (start.replace(tzinfo=None) - UNIX_ZERO).total_seconds()
    days = (seconds + offset_s) // DAY_S
    if start.tzinfo is not None and not isinstance(start.tzinfo, datetime.timezone):
        distinct, index = np.unique(days, return_inverse=True)
        noons_s = (distinct + 0.5) * DAY_S - offset_s
        changes_s = [
            (later(start, s).replace(tzinfo=None) - UNIX_ZERO).total_seconds() - offset_s - s
            for s in noons_s.tolist()
        ]
        seconds = seconds + np.round(changes_s)[index]
    return np.floor((seconds + offset_s) / DAY_S - 0.5).astype(int)


def _dates(times: Times) -> list[str]:
    return np.unique(_days(times)).astype("datetime64[D]").astype(str).tolist()
