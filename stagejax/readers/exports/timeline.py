"""Heart rates and bouts of sleep, from any devices over any years, kept as compact arrays."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stagejax.readers.parsing.clocks import DAY_S, from_unix, is_dated, seconds_between
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import (
    Selector,
    choose_device,
    choose_period,
    from_its_first_row,
)
from stagejax.readers.parsing.source import STAGES, Source
from stagejax.readers.parsing.times import Stamps, Times, check_unix
from stagejax.readers.parsing.vocabulary import decode_stages, is_in_bed
from stagejax.readers.scorings.bouts import across_the_change
from stagejax.readers.scorings.epochs import from_intervals, merits
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording

_RATE = -1.0  # the length that marks a row as a heart rate


class Timeline:
    """A reader adds rows in any order and any number of batches, then hands over `selector()`."""

    def __init__(self, source: Source, form: str) -> None:
        self.source, self._form = source, form
        self._start: datetime.datetime | None = None
        self._devices: dict[str, int] = {}
        self._columns: list[list[np.ndarray]] = [[] for _ in range(5)]

    def stamps(self, texts: Sequence[str], date_order: str | None = None) -> Times:
        return Stamps(self.source, date_order).add(texts).times()

    def unix(self, seconds: ArrayLike, offset_s: float | None = None) -> Times:
        """`offset_s` is the local clock's, where the file tells it."""
        seconds = np.asarray(seconds, np.float64)
        check_unix(self.source, seconds)
        zone = None if offset_s is None else datetime.timezone(datetime.timedelta(seconds=offset_s))
        first = float(seconds.min())
        return Times(seconds - first, from_unix(first, self.source.options.zone or zone))

    def add_rates(self, times: Times, bpm: ArrayLike, devices: Sequence[str] = ("",)) -> None:
        self._add(times, _RATE, bpm, devices)

    def add_bouts(
        self,
        times: Times,
        lengths_s: ArrayLike,
        labels: Sequence[str],
        devices: Sequence[str] = ("",),
        coding: str | None = None,
    ) -> None:
        lengths_s = np.asarray(lengths_s, np.float64)
        if not (lengths_s >= 0).all():
            raise self.source.error("has a stage that ends before it begins", "Export it again")
        keep = np.array([not is_in_bed(label) for label in labels], bool) & (lengths_s > 0)
        if not keep.any():
            return
        labels = [label for label, kept in zip(labels, keep, strict=True) if kept]
        stage_of = decode_stages(self.source, labels, coding, is_fixed=True)
        devices = np.broadcast_to(np.array(devices, object), keep.shape)[keep].tolist()
        times = across_the_change(self.source, times.of_rows(keep), lengths_s[keep])
        self._add(times, lengths_s[keep], [stage_of[label] for label in labels], devices)

    def add_spans(
        self, starts: Sequence[str], ends: Sequence[str], *rest: Any, **more: Any
    ) -> None:
        """Bouts by the stamps of their starts and ends."""
        both = self.stamps([stamp for pair in zip(starts, ends, strict=True) for stamp in pair])
        lengths_s = both.seconds[1::2] - both.seconds[::2]
        self.add_bouts(both.of_rows(slice(0, None, 2)), lengths_s, *rest, **more)

    def selector(self) -> Selector:
        source, names = self.source, list(self._devices)
        if self._start is None:
            raise source.error(
                f"is {self._form} data with neither heart rates nor sleep stages in it",
                "Export the heart rate or the sleep in full detail, not daily summaries",
            )
        seconds, shifts_s, lengths_s, values, devices = (
            np.concatenate(self._columns.pop(0)) for _ in range(5)
        )
        every = Times(seconds, self._start, shifts_s if shifts_s.any() else None)
        is_bout = lengths_s != _RATE
        if "hr" not in source.kinds and is_bout.any():  # so that only nights with stages are listed
            every = every.of_rows(is_bout)
            lengths_s, values, devices = lengths_s[is_bout], values[is_bout], devices[is_bout]

        def select(options: ReadOptions) -> Recording:
            chosen, times = choose_period(source, options, every, lengths_s)
            lengths, found, whose = lengths_s[chosen], values[chosen], devices[chosen]
            fields: dict[str, Any] = {}
            for kind, mask in (("hr", lengths == _RATE), (STAGES, lengths != _RATE)):
                rows = np.flatnonzero(mask)
                if kind not in source.kinds or not len(rows):
                    continue
                with source.attempt(kind):
                    what = "heart rates" if kind == "hr" else "stages"
                    at = times.of_rows(rows)
                    worth = _merits(kind, at.seconds, found[rows], lengths[rows])
                    rows = rows[choose_device(source, options, what, at, whose[rows], names, worth)]
                    rows = rows[np.argsort(times.seconds[rows], kind="stable")]
                    at_s = times.seconds[rows]
                    if kind == "hr":
                        fields["hr"] = regrid(source, "hr", at_s, found[rows], "heart rate")
                    else:
                        fields["hypnogram"] = from_intervals(
                            source, at_s, lengths[rows].astype(float), found[rows]
                        )
            recording = Recording(start=times.start, format=self._form, **fields)
            return from_its_first_row(_with_own_stages(source, recording))

        return select

    def _add(
        self, times: Times, lengths_s: ArrayLike, values: ArrayLike, by: Sequence[str]
    ) -> None:
        if times.start is None or not is_dated(times.start) or np.isnan(times.seconds).any():
            raise self.source.error("has a row without a date and time", "Export it again")
        self._start = self._start or times.start
        shift_s = 0.0 if times.shifts_s is None else times.shifts_s
        if isinstance(self._start.tzinfo, datetime.timezone):
            here, there = times.start.utcoffset(), self._start.utcoffset()
            shift_s += (
                (here - there).total_seconds() if here is not None and there is not None else 0
            )
        rows = (
            times.seconds + seconds_between(self._start, times.start, self.source),
            np.asarray(shift_s, np.float32),
            np.asarray(lengths_s, np.float32),
            np.asarray(values, np.float32),
            np.array([self._devices.setdefault(name, len(self._devices)) for name in by], np.int32),
        )
        for column, cells in zip(self._columns, rows, strict=True):
            column.append(np.broadcast_to(cells, times.seconds.shape))


def _with_own_stages(source: Source, recording: Recording) -> Recording:
    """Stages that nobody asked for must not cost the heart rates that they do not cover."""
    hr, hypnogram = recording.hr, recording.hypnogram
    if hr is None or hypnogram is None or STAGES in source.picks:
        return recording
    shared_s = min(hr.end_s, hypnogram.end_s) - max(hr.onset_s, hypnogram.onset_s)
    if shared_s <= 0 or hr.seconds > max(1.5 * DAY_S, 2 * shared_s):
        source.warn(
            "its stages cover little of its heart rate and were left out; see --only-period"
        )
        return dataclasses.replace(recording, hypnogram=None)
    source.warn("its stages are the tracker's own estimate, and no reference")
    return recording


def _merits(kind: str, seconds: np.ndarray, values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """A heart rate counts for the time since the row before, so a dense workout gains nothing."""
    if kind == STAGES:
        return merits(values, lengths)
    return np.abs(np.diff(seconds, prepend=seconds[0])).clip(1, 600)
