"""Dates as text, with the month as a number or a name, in whichever order makes sense."""

import datetime
import re

import numpy as np

from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.text import fold

_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz mrt maa", "apr avr abr", "may mai mei mag maj",
    "jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov",
    "dec dez dic",
)  # fmt: skip


def days_since_1970(source: Source, texts: list[str], stated: str | None) -> np.ndarray:
    """Days since 1970 of each date, in the one order of day and month that makes sense."""
    readings = {}
    for order in [stated] if stated else ["dmy", "mdy"]:
        days = [_day(text, order) for text in texts if text]
        if None not in days:
            readings[tuple(days)] = np.ptp(np.array(days))
    shown = next(text for text in texts if text)
    if not readings:
        shown = next((t for t in texts if t and _day(t, stated or "dmy") is None), shown)
        raise source.error(
            f"{shown[:40]!r} is not a date, or not in the order of the others",
            "Give --date-order, or the pattern with --time-format",
        )
    # A recording runs over consecutive days, so the wrong order leaps by a month.
    best = min(readings, key=readings.__getitem__)
    if len(readings) > 1 and len(set(readings.values())) == 1:
        raise source.error(
            f"in the date {shown!r} either number could be the month",
            "Give --date-order dmy or --date-order mdy",
        )
    found = iter(best)
    return np.array([next(found) if text else 0 for text in texts], np.float64)


def _day(text: str, order: str) -> int | None:
    numbers = re.findall(r"\d+", text[:60])
    words = [fold(word) for word in re.findall(r"[^\W\d_]{3,}", text)]
    months = [
        month
        for word in words
        for month, names in enumerate(_MONTHS, 1)
        if word.startswith(tuple(names.split()))
    ]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if months and len(numbers) == 2:
        numbers.insert(1, str(months[-1]))
        order = "dmy"
    if len(numbers) != 3:
        return None
    if len(numbers[0]) == 4:
        order = "ymd"
    elif "." in text and order == "mdy" and not months:
        order = "dmy"  # nobody writes the month first with dots
    year, month, day = (int(numbers[order.index(part)]) for part in "ymd")
    if year < 100:
        year += 1900 if year >= 85 else 2000
    if not 1800 < year < 2300 or month > 12 or day > 31:
        return None
    try:
        return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days
    except ValueError:
        return None
