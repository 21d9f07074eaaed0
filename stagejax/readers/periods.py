"""Parts of a long recording: from a start to an end, or day by day."""

import contextlib
import dataclasses
import datetime
import math
import re

from stagejax.errors import InputError
from stagejax.readers.entries import Entry
from stagejax.readers.listing import parts_of
from stagejax.readers.parsing.clocks import DAY_S, is_dated, later, seconds_to
from stagejax.readers.parsing.selection import PERIOD, Several
from stagejax.recording import Beats, Recording
from stagejax.stages import EPOCH_S

_NOON = datetime.time(12)


def select_period(recording: Recording, start: str | None, end: str | None) -> Recording:
    """The part between two moments, each in seconds, like 22:30, or like 2024-01-31T22:30.

    A clock time is its first occurrence: for `start` in the recording, for `end` after `start`.
    Time zero stays where it is.
    """
    if start is None and end is None:
        return recording
    start_s = recording.begin_s
    if start is not None:
        start_s = moment_s(recording, "--start", start, recording.begin_s)
        # 22:00 for a night that began at 22:10 means its beginning, not tomorrow.
        if is_clock_time(start) and start_s >= recording.end_s and start_s - DAY_S > -DAY_S / 4:
            start_s -= DAY_S
    end_s = math.inf if end is None else moment_s(recording, "--end", end, start_s + 1e-3)
    part = recording.between(start_s, min(end_s, recording.end_s + 1))
    if end_s <= start_s or not part.signals:
        raise InputError(
            recording.name,
            f"has no signal from {start or 'its start'} to {end or 'its end'}; it runs from "
            f"{shown(recording, recording.begin_s)} to {shown(recording, recording.end_s)}",
            "Choose --start and --end within that",
        )
    return _warned_of_utc(part) if ":" in f"{start}{end}" else part


def narrowed(
    entry: Entry, several: Several, start: str | None, end: str | None, per_day: bool
) -> list[Entry]:
    """What to read in place of a file of several people or of years, to get at a period."""
    if several.option == PERIOD and entry.options.only_period:
        raise several  # the period itself is too long
    first, last = (_date_and_time(text) for text in (start, end))
    if several.option == PERIOD and not per_day:
        if first is None:
            raise several
        period = f"{first.isoformat()}/{(last or first + datetime.timedelta(1)).isoformat()}"
        with contextlib.suppress(InputError):  # an end before the start
            options = dataclasses.replace(entry.options, only_period=period)
            return [dataclasses.replace(entry, options=options)]
        raise InputError("--end", f"{end} is not after --start", "Give a later one")
    parts = parts_of(entry, several)
    if several.option == PERIOD:
        noon = datetime.timedelta(hours=12)
        since, until = (f"{(m - noon).date()}" if m else "" for m in (first, last))
        parts = [p for p in parts if since <= str(p.options.only_period) <= (until or "9")]
    if not parts or parts[0].options == entry.options:
        raise several
    return parts


def _date_and_time(text: str | None) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(text.strip()) if text and "-" in text else None
    return None


def split_days(recording: Recording) -> list[Recording]:
    """A recording for each day with data, from noon to noon, named by the date on which it begins.

    Without a clock, days are 24 hours from the beginning; without a date, they are numbered.
    """
    grid, start = recording.grid, recording.start
    days = []
    first_s, number = grid.onset_s, 0
    while first_s < grid.end_s:
        number += 1
        label, last_s = f"day{number}", first_s + DAY_S
        if start is not None:
            # Cuts fall between epochs, so one may be up to half an epoch before noon.
            date = (later(start, first_s + EPOCH_S / 2) - datetime.timedelta(hours=12)).date()
            noon = datetime.datetime.combine(date + datetime.timedelta(days=1), _NOON)
            epochs = round((seconds_to(start, noon) - first_s) / EPOCH_S)
            last_s = first_s + EPOCH_S * max(1, epochs)
            label = date.isoformat() if is_dated(start) else label
        day = recording.between(first_s, last_s)
        if any(isinstance(s, Beats) or not s.missing.all() for s in day.signals.values()):
            days.append(dataclasses.replace(_warned_of_utc(day), name=f"{recording.name}_{label}"))
        first_s = last_s
    return days or [recording]  # without data it is refused with its cause, not passed over


def _warned_of_utc(recording: Recording) -> Recording:
    if recording.start is None or recording.start.tzinfo != datetime.UTC:
        return recording
    warning = "it was cut by the clock of UTC; give --time-zone for the local one"
    return dataclasses.replace(recording, warnings=(*recording.warnings, warning))


def is_clock_time(text: str) -> bool:
    return bool(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text.strip()))


def moment_s(recording: Recording, flag: str, text: str, after_s: float) -> float:
    try:
        if is_clock_time(text):
            time = datetime.time(*map(int, text.split(":")))  # type: ignore[arg-type]
        elif re.fullmatch(r"-?\d+(\.\d*)?", text.strip()):
            return float(text)
        else:
            moment = datetime.datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            flag, f"{text!r} is not a moment", "Give seconds, 22:30 or 2024-01-31T22:30"
        ) from None
    start = recording.start
    if start is None or not (is_clock_time(text) or is_dated(start)):
        raise InputError(
            recording.name,
            f"does not tell its {'date' if start else 'clock time'}, which {flag} {text} needs",
            "Give seconds from the start of the recording",
        )
    if not is_clock_time(text):
        return seconds_to(start, moment)
    date = later(start, after_s).date()
    moments = (datetime.datetime.combine(date + datetime.timedelta(days=n), time) for n in range(3))
    return next(s for s in (seconds_to(start, moment) for moment in moments) if s >= after_s)


def shown(recording: Recording, seconds: float) -> str:
    if recording.start is None:
        return f"{seconds:.0f} s"
    form = "%Y-%m-%d %H:%M:%S %Z" if is_dated(recording.start) else "%H:%M:%S"
    return f"{later(recording.start, seconds).strftime(form).strip()} ({seconds:.0f} s)"
