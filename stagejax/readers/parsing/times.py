"""Columns of times, as numbers or as text, turned into seconds and the clock time of zero."""

import calendar
import dataclasses
import datetime
import re
from collections.abc import Sequence

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.clocks import DAY_S, UNDATED, from_unix, from_wall
from stagejax.readers.parsing.dates import days_since_1970
from stagejax.readers.parsing.options import SECONDS_PER
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.text import MISSING, fold

_UNIX_S = (3e8, 4.2e9)  # 1979 to 2103
_SERIAL_DAYS = (25_569, 73_050)  # 1970 to 2100, as spreadsheets count
_UNITS = {
    **{unit: unit for unit in SECONDS_PER},
    **dict.fromkeys(("sec", "secs", "second", "seconds", "secondes", "sekunden"), "s"),
    **dict.fromkeys(("msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("μs", "micros", "microseconds"), "us"),
    **dict.fromkeys(("nanos", "nanoseconds"), "ns"),
    **dict.fromkeys(("mins", "minutes"), "min"),
    **dict.fromkeys(("hours", "hour", "hr", "hrs"), "h"),
}
_CLOCK_FIRST = (
    r"^\s*((?:\pL[^:]*\s)?)(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:\s?[AaPp][Mm])?(?:\s(?:UTC|GMT))?)"
    r"[\s,]+([\pL\d][^:]*\d)\s*$"
)
_STAMP = (
    r"^\s*(?:(?P<date>\S.*?)[T\s,_]+)??"
    r"(?P<hour>\d{1,4})(?P<rest>:\d\d(?::\d\d)?|\.\d\d\.\d\d)(?:[.,:](?P<fraction>\d+))?"
    r"[\s\x{202f}\x{a0}]*(?P<half>[AaPp]\.?[Mm]\.?)?\s*"
    r"(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?\s*$"
)


@dataclasses.dataclass(frozen=True, eq=False)
class Times:
    """float64 seconds from time zero, NaN where a row has none, and the clock time of zero.

    Attributes:
        shifts_s: How far each row's clock is ahead of that of `start`, if their offsets differ.
        is_guessed: Whether only the size of their steps suggested their unit.
    """

    seconds: np.ndarray
    start: datetime.datetime | None = None
    shifts_s: np.ndarray | None = None
    is_guessed: bool = False

    def of_rows(self, rows: np.ndarray | slice) -> "Times":
        shifts_s = None if self.shifts_s is None else self.shifts_s[rows]
        return Times(self.seconds[rows], self.start, shifts_s)


def named_unit(name: str) -> str | None:
    """The unit in a name like `Time [s]`, `TIMESTAMP_MS` or `timeMillis`."""
    words = re.findall(r"[^\W\d_]++(?!\d)", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    if ":" in name:  # hh:mm:ss
        return None
    return next((_UNITS[fold(w)] for w in reversed(words) if fold(w) in _UNITS), None)


def typical_step(times: np.ndarray) -> float:
    """The usual interval between rows, undisturbed by gaps, bursts and repeated stamps."""
    times = np.sort(times[np.isfinite(times)][:200_000])
    if len(times) < 2:
        return 0.0
    lag = int(np.clip(len(times) // 8, 1, 1024))
    return float(np.median(times[lag:] - times[:-lag])) / lag


def from_numbers(source: Source, values: np.ndarray, name: str, longest_step_s: float) -> Times:
    """Numeric times. With no unit given, steps over `longest_step_s` show milliseconds."""
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        raise source.error(f"has no times under {name}", "Check that it was exported whole")
    middle, step = float(np.nanmedian(values[~np.isnan(values)][:1001])), 0.0
    is_guessed = False
    unit = source.options.time_unit or named_unit(name)
    if unit is None:
        step = typical_step(values)
        unix = [u for u in ("ms", "us", "ns") if _UNIX_S[0] < middle * SECONDS_PER[u] < _UNIX_S[1]]
        unit = unix[0] if unix else "s"
    if _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1] and 0 < step * DAY_S < longest_step_s:
        source.warn(f"{name} was read as a spreadsheet's count of days")
        limits.check_span(source, DAY_S * float(np.nanmax(values) - np.nanmin(values)))
        timed = ~np.isnan(values)
        wall_s = np.round((values[timed] - _SERIAL_DAYS[0]) * DAY_S, 4)
        values[timed], start = from_wall(source, wall_s, dated=True)
        return Times(values, start)
    if unit == "s" and step > longest_step_s:
        if step > 1000 * longest_step_s:
            limits.check_span(source, float(np.nanmax(values) - np.nanmin(values)))
        if abs(step - 1) < 1e-3 or step > 1000 * longest_step_s:
            raise source.error(
                f"its times under {name} rise by {step:.6g} a row, in no stated unit",
                "Give --time-unit, or --rate-hz if they only number the samples",
            )
        unit = "ms"
        source.warn(f"{name} rises by {step:.4g} a row, so it was read as milliseconds")
        is_guessed = True
    per_second = 1 / SECONDS_PER[unit]
    if not _UNIX_S[0] < middle / per_second < _UNIX_S[1]:
        return Times(values / per_second, is_guessed=is_guessed)
    first, last = float(np.nanmin(values)), float(np.nanmax(values))
    if not _UNIX_S[0] < first / per_second <= last / per_second < _UNIX_S[1]:
        limits.check_span(source, (last - first) / per_second)
    return Times((values - first) / per_second, from_unix(first / per_second, source.options.zone))


def check_unix(source: Source, seconds: np.ndarray) -> None:
    if not (sound := (seconds > _UNIX_S[0]) & (seconds < _UNIX_S[1])).all():
        raise source.error(
            f"has the Unix time {seconds[sound.argmin()]:.6g} s, which is no date",
            "Export it again",
        )


class Stamps:
    """Dates and clock times, taken in blocks. Which number is the day is settled at the end."""

    def __init__(self, source: Source, date_order: str | None = None) -> None:
        self._source = source
        self._order = source.options.date_order or date_order
        self._dates: dict[str, int] = {}
        self._has_seconds = self._has_halves = self._has_fractions = False
        self._blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, texts: Sequence[str] | np.ndarray) -> "Stamps":
        import pyarrow as pa
        import pyarrow.compute as pc

        array = pa.array(texts, pa.string())
        parts = pc.extract_regex(array, _STAMP)
        if parts.null_count:
            spaced = pc.replace_substring_regex(array, r"\pZ", " ")
            swapped = pc.replace_substring_regex(spaced, _CLOCK_FIRST, r"\1\3 \2")
            parts = pc.extract_regex(pc.if_else(parts.is_null(), swapped, array), _STAMP)
        unread = parts.is_null().to_numpy(zero_copy_only=False)
        for index in np.flatnonzero(unread).tolist():
            if (texts[index] or "").strip().lower() not in MISSING:
                raise self._unreadable(texts[index])

        def number(digits: pa.Array, before: str = "0", after: str = "") -> np.ndarray:
            text = pc.binary_join_element_wise(before, digits, after, "")
            return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False)

        def coded(name: str) -> tuple[list[str], np.ndarray]:
            encoded = parts.field(name).dictionary_encode()
            return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

        rest, hour = parts.field("rest"), number(parts.field("hour"))
        minute, second = (number(pc.utf8_slice_codeunits(rest, at, at + 2)) for at in (1, 4))
        has_seconds = pc.utf8_length(rest).to_numpy() > 3
        fraction = number(parts.field("fraction"), "0.", "0")
        halves, half = coded("half")
        afternoon = np.array([{"a": 0, "p": 12}.get(h[:1].lower(), -1) for h in halves], int)[half]
        wrong = (minute > 59) | (second > 60) | ((afternoon >= 0) & (hour > 12))
        if wrong.any():
            raise self._unreadable(texts[int(wrong.argmax())])
        hour = np.where(afternoon < 0, hour, hour % 12 + afternoon)
        seconds = hour * 3600 + minute * 60 + second + np.where(has_seconds, 1, 60) * fraction
        self._has_seconds |= bool(has_seconds.any())
        self._has_halves |= bool((afternoon >= 0).any())
        self._has_fractions |= bool(fraction.any())
        seconds[unread] = np.nan
        zones, zone = coded("zone")
        dates, date = coded("date")
        codes = [self._dates.setdefault(text, len(self._dates)) for text in dates]
        offsets = np.array([zone_offset_s(text) for text in zones], np.float32)
        self._blocks.append((np.array(codes, np.int32)[date], seconds, offsets[zone]))
        return self

    def times(self) -> Times:
        source = self._source
        if not any(np.isfinite(seconds).any() for _, seconds, _ in self._blocks):
            raise source.error("has no times", "Check that it was exported whole")
        date, seconds, offset_s = (np.concatenate(part) for part in zip(*self._blocks, strict=True))
        timed = np.isfinite(seconds)
        texts = list(self._dates)
        dated = [texts[code] != "" for code in np.unique(date[timed])]
        zoned = np.isfinite(offset_s[timed])
        if any(dated) != all(dated) or zoned.any() != zoned.all():
            raise source.error(
                "only some of its times have a date or a zone", "Write them all in one way"
            )
        if not any(dated) and self._counts_minutes(seconds[timed]):
            return Times(np.round(seconds / 60, 6))
        if not any(dated):
            steps = np.diff(seconds[timed], prepend=seconds[timed][0])
            midnights = (steps < -DAY_S / 2).astype(int) - (steps > DAY_S - 3600)
            seconds[timed] += DAY_S * np.cumsum(midnights)
            return self._from_wall(seconds + calendar.timegm(UNDATED.timetuple()), timed, False)
        seconds += DAY_S * days_since_1970(source, texts, self._order)[date]
        if not zoned.any():
            return self._from_wall(seconds, timed, True)
        seconds -= offset_s
        first = int(np.nanargmin(seconds))
        zone = datetime.timezone(datetime.timedelta(seconds=float(offset_s[first])))
        start = from_unix(seconds[first], source.options.zone or zone)
        shifts_s = np.nan_to_num(offset_s - offset_s[first])
        is_fixed = source.options.zone is not None or not shifts_s.any()
        return Times(np.round(seconds - seconds[first], 6), start, None if is_fixed else shifts_s)

    def _counts_minutes(self, seconds: np.ndarray) -> bool:
        """Whether times of two parts are a stopwatch's 12:30, and not a clock's."""
        unit = self._source.options.time_unit
        if self._has_seconds or self._has_halves or unit == "min":
            return False
        if self._has_fractions or unit == "s" or seconds.max() > DAY_S:
            return True
        if seconds[0] == 0 and len(seconds) > 1:
            raise self._source.error(
                "its times run from 00:00, in either hours and minutes or minutes and seconds",
                "Give the unit of their last part: --time-unit min or --time-unit s",
            )
        return False

    def _from_wall(self, wall_s: np.ndarray, timed: np.ndarray, dated: bool) -> Times:
        wall_s[timed], start = from_wall(self._source, wall_s[timed], dated)
        return Times(wall_s, start)

    def _unreadable(self, text: str) -> Exception:
        return self._source.error(
            f"{text[:40]!r} is not a time",
            "Write times as seconds, 23:15:00 or 2024-01-31 23:15:00, or give --time-format",
        )


def parse_stamp(source: Source, text: str, date_order: str | None = None) -> datetime.datetime:
    """One date and time from a file's header."""
    start = Stamps(source, date_order).add([text]).times().start
    assert start is not None
    return start


def zone_offset_s(zone: str) -> float:
    """The seconds in `+02:00`, `UTC+0200` or `Z`; NaN for no text."""
    if not re.fullmatch(r"(UTC|GMT)?[+-]\d\d(:?\d\d)?", zone):
        return 0.0 if zone else np.nan
    zone = zone.lstrip("UTCGM")
    digits = zone[1:].replace(":", "")
    seconds = min(int(digits[:2]), 23) * 3600 + min(int(digits[2:] or 0), 59) * 60
    return -seconds if zone[0] == "-" else seconds
