"""The Empatica E4's export: a zip or folder of CSV files that begin with their start and rate."""

import dataclasses
import datetime
from typing import Any

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.clocks import from_unix
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import is_number, parse_number
from stagejax.readers.parsing.times import parse_stamp
from stagejax.recording import FURTHER, Beats, Recording, Signal, as_fields

_FILES = {"ppg": "bvp.csv", "acc": "acc.csv", "hr": "hr.csv", "beats": "ibi.csv"}
_FURTHER_FILES = ("temp.csv", "eda.csv")
_COUNTS_PER_G = 64


def read(source: Source) -> Recording:
    name = source.path.name.lower()
    members = {name: source} if name in _FILES.values() else source.members()
    files = {kind: members[name] for kind, name in _FILES.items() if name in members}
    # A session without clean pulses has an empty IBI.csv.
    starts = {kind: _start_s(file) for kind, file in files.items() if file.head(64).strip()}
    if not starts:
        raise source.error("is an Empatica export without data", "Download the session again")
    zero_s = min(starts.values())
    limits.check_span(source, max(starts.values()) - zero_s)
    for kind in source.kinds:
        if (name := f"{kind[1:].lower()}.csv") in members and name in _FURTHER_FILES:
            files[kind], starts[kind] = members[name], _start_s(members[name])
    signals: dict[str, Any] = {}
    for kind in (kind for kind in starts if kind in source.kinds):
        with source.attempt(kind):
            onset_s = starts[kind] - zero_s
            file = files[kind]
            signals[kind] = (
                _beats(file, onset_s) if kind == "beats" else _signal(file, kind, onset_s)
            )
    return Recording(
        start=from_unix(zero_s, source.options.zone), format="Empatica E4", **as_fields(signals)
    )


def _start_s(file: Source) -> float:
    cell = next(file.blocks(), "").strip().partition("\n")[0].replace(";", ",").partition(",")[0]
    if not is_number(cell):  # later exports write the time in UTC as text
        utc = dataclasses.replace(file, options=dataclasses.replace(file.options, time_zone=None))
        return parse_stamp(utc, cell).replace(tzinfo=datetime.UTC).timestamp()
    seconds = parse_number(cell) or 0.0
    if not 0 < seconds < 2**32:
        raise file.error(f"begins with {cell[:40]!r}, not a Unix time", "Download it again")
    return seconds


def _numbers(file: Source, width: int) -> np.ndarray:
    if not next(file.blocks(), "").strip().partition("\n")[2]:
        return np.empty((0, width))
    table = Table(file, known=lambda name: False, title_lines=1)
    if table.width != width or table.titles or table.header:
        raise file.error(f"is not {width} columns of numbers", "Download the session again")
    return table.numbers(range(width))


def _signal(file: Source, kind: str, onset_s: float) -> Signal:
    numbers = _numbers(file, 3 if kind == "acc" else 1)
    if len(numbers) < 2:
        raise file.error("has no samples", "Download the session again")
    rate_hz = float(numbers[0, 0])
    limits.check_signal(file, len(numbers) / (rate_hz or 1), rate_hz)
    values = numbers[1:] / _COUNTS_PER_G if kind == "acc" else numbers[1:, 0]
    name = _FILES.get(kind, kind.removeprefix(FURTHER))
    return Signal(values, rate_hz, onset_s, name.removesuffix(".csv").upper())


def _beats(file: Source, onset_s: float) -> Beats | None:
    """Each row is a beat and its interval, so the first after a gap tells of two beats."""
    ends_s, intervals_s = _numbers(file, 2).T
    times_s = np.sort(np.concatenate([ends_s - intervals_s, ends_s]))
    times_s = times_s[np.isfinite(times_s)]
    times_s = times_s[np.diff(times_s, prepend=-np.inf) > 0.05]
    return Beats(onset_s + times_s, channel="IBI") if len(times_s) else None
