"""A sleep diary: a table with a row for each time in bed."""

import datetime
import itertools
import os
import pathlib

from stagejax.errors import InputError
from stagejax.readers.parsing.clocks import DAY_S
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import fold
from stagejax.readers.periods import is_clock_time, moment_s
from stagejax.recording import Recording
from stagejax.system.paths import PathLike

_STARTS = ("start", "inbedtime", "inbed", "bedtime", "lightsoff", "onset")
_ENDS = ("end", "outbedtime", "outofbed", "getuptime", "waketime", "lightson", "offset")
_NAMES = ("recording", "subject")
_LONGEST_S = 20 * 3600


class Diary:
    """Its times are like those of `--start`. A clock time is the first after the row above."""

    def __init__(self, path: PathLike) -> None:
        self._source = source = Source(pathlib.Path(os.path.expanduser(path)))
        table = Table(source, known=lambda name: fold(name) in (*_STARTS, *_ENDS, *_NAMES))
        start, end, name = (table.find(*names) for names in (_STARTS, _ENDS, _NAMES))
        if start is None or end is None:
            raise source.error("has no columns start and end", "Name them so in its first row")
        date = table.find("date")
        self._rows = [
            (
                line,
                None if name is None else row[name],
                "" if date is None else row[date],
                row[start],
                row[end],
            )
            for line, row in table.rows()
        ]

    def spans(self, recording: Recording, subject: str = "") -> list[tuple[float, float]]:
        """The times in bed of a recording, in its own seconds and in order."""
        spans: list[tuple[float, float]] = []
        for line, name, date, start, end in self._rows:
            if name not in (None, recording.name, subject):
                continue
            try:
                spans.append(_span(recording, date, start, end, spans[-1][1] if spans else None))
            except InputError as error:
                raise self._source.error(f"line {line}: {error.cause}", error.remedy) from None
        spans = sorted(s for s in spans if s[1] > recording.begin_s and s[0] < recording.end_s)
        if not spans:
            raise self._source.error(
                f"has no time in bed within {recording.name}",
                "Check its names and times, or leave out --diary to have the sleep found",
            )
        if any(one[1] > other[0] for one, other in itertools.pairwise(spans)):
            raise self._source.error(f"has times of {recording.name} that overlap", "Mend them")
        return spans


def _span(
    recording: Recording, date: str, start: str, end: str, after_s: float | None
) -> tuple[float, float]:
    if date and is_clock_time(start):
        start = f"{date} {start.zfill(5 if start.count(':') == 1 else 8)}"
    start_s = moment_s(recording, "start", start, recording.begin_s if after_s is None else after_s)
    # Lights may have gone off a little before the recording began.
    if after_s is None and is_clock_time(start) and start_s - recording.begin_s > DAY_S - 2 * 3600:
        start_s -= DAY_S
    end_s = moment_s(recording, "end", end, start_s + 1e-3)
    if not 0 < end_s - start_s <= _LONGEST_S:
        length = datetime.timedelta(seconds=round(end_s - start_s))
        raise InputError("end", f"{start} to {end} is {length} in bed", "Use a clock of 24 hours")
    return start_s, end_s
