"""A table with a row for each sample, and either a column of times or a stated rate."""

import dataclasses
import datetime
import re
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.readers.parsing import columns, limits, people
from stagejax.readers.parsing.channels import bare, in_g, kind_of, listed
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import Selector, choose_device, choose_period, choose_person
from stagejax.readers.parsing.source import STAGES
from stagejax.readers.parsing.tables import Block, Table
from stagejax.readers.parsing.times import Times, parse_stamp, typical_step
from stagejax.readers.parsing.timing import TimeColumn
from stagejax.readers.scorings.row_stages import RowStages
from stagejax.readers.signals.ecg import ecg_beats
from stagejax.readers.signals.quality import pulsating
from stagejax.readers.signals.regrid import regrid
from stagejax.readers.signals.signal_columns import signal_columns
from stagejax.recording import Beats, Recording, Signal, as_fields

# Rows of a waveform are never further apart than the first, nor any rows than the second.
_WAVEFORM_STEP_S, _ANY_STEP_S = 0.5, 900.0


class _Rows:
    """One person's columns, gathered block by block."""

    def __init__(self, table: Table, time: int | None, date_order: str | None) -> None:
        self.clock = None if time is None else TimeColumn(table, time, date_order)
        self.scored = RowStages.of(table)
        self.gatherers = [gatherer for gatherer in (self.clock, self.scored) if gatherer]
        self.samples: dict[str, list[np.ndarray]] = {}
        self.devices: list[np.ndarray] = []
        self.count = 0

    def add(self, block: Block, chosen: dict[str, list[int]], flags: list[int]) -> None:
        self.count += len(next(iter(block.values())))
        for kind, found in chosen.items():
            values = np.stack([block[i] for i in found], 1).astype(np.float32)
            self.samples.setdefault(kind, []).append(values)
        if flags:
            self.samples["counts"][-1][columns.excluded(block, flags)] = np.nan
        for gatherer in self.gatherers:
            gatherer.add(block)


def read(table: Table, form: str, date_order: str | None = None, scale: str = "") -> Selector:
    """`scale` says whose counts the format holds."""
    source = table.source
    if not table.sample:
        raise source.error("has a header and no rows", "Check that it was exported whole")
    time, chosen = signal_columns(table)
    if not chosen and not RowStages.of(table):
        if "acc" in source.kinds and set(map(kind_of, table.header)) - {None} == {"acc"}:
            raise source.error(
                f"has some but not all three axes of acceleration: {listed(table.header)}",
                "Name them x, y and z, or pick them: FILE#A,B,C",
            )
        return lambda options: Recording(format=form)
    waveform = bool({*chosen, *map(kind_of, table.header)} & {"ppg", "acc", "beats"})
    groups, names = _gather(table, time, chosen, date_order)
    timed = {name: _times(table, rows.clock, rows.count, waveform) for name, rows in groups.items()}
    for rows in groups.values():
        rows.samples = {kind: [np.concatenate(rows.samples.pop(kind))] for kind in chosen}

    def select(options: ReadOptions) -> Recording:
        person = choose_person(source, options, groups)
        rows, (kept, times) = groups[person], choose_period(source, options, timed[person])
        if len(names) > 1:
            whose, each = np.concatenate(rows.devices)[kept], np.ones(len(times.seconds))
            best = choose_device(source, options, "samples", times, whose, names, each)
            kept, times = np.arange(rows.count)[kept][best], times.of_rows(best)
        fields: dict[str, Any] = {}
        for kind, found in chosen.items():
            with source.attempt(kind):
                name = ",".join(table.name(i) for i in found)
                fields[kind] = _signal(table, kind, times, rows.samples[kind][0][kept], name, scale)
        if rows.scored:
            with source.attempt(STAGES):
                seconds = np.full(rows.count, np.nan)
                seconds[kept] = times.seconds
                fields["hypnogram"] = rows.scored.hypnogram(seconds)
        start = times.start or _titled_start(table)
        return Recording(start=start, format=form, **as_fields(fields))

    return select


def _gather(
    table: Table, time: int | None, chosen: dict[str, list[int]], date_order: str | None
) -> tuple[dict[str, _Rows], list[str]]:
    """The rows of each person, and the names of the devices that their heart rates are from."""
    gatherers = _Rows(table, time, date_order).gatherers
    flags = columns.exclusion_columns(table.header) if "counts" in chosen else []
    whose = people.person_columns(table)
    device = columns.find(table.header, "device") if set(chosen) == {"hr"} else None
    # Health Auto Export joins the names of all that went into an average; Samsung's is a number.
    if device is not None and (table.is_numeric(device) or _has_joined_names(table, device)):
        device = None
    numbers = [i for found in (*chosen.values(), *(g.numbers for g in gatherers)) for i in found]
    texts = flags + whose + [i for gatherer in gatherers for i in gatherer.texts]
    texts += [] if device is None else [device]
    if len(set(numbers + texts)) < len(numbers + texts):
        raise table.source.error("one column was picked for two things", "Pick each column once")
    groups: dict[str, _Rows] = {}
    names: dict[str, int] = {}
    person, table.needed_cells = "", max(numbers + texts) + 1
    for block in table.blocks(numbers, texts):
        runs: dict[str, Any] = {"": slice(None)}
        if whose:
            runs = people.runs_by_person([block[i] for i in whose], person)
            person = max(runs, key=lambda name: runs[name][-1], default=person)
        for name, run in runs.items():
            if name not in groups:
                groups[name] = _Rows(table, time, date_order)
            groups[name].add({i: cells[run] for i, cells in block.items()}, chosen, flags)
            if device is not None:
                codes = [names.setdefault(text.strip(), len(names)) for text in block[device][run]]
                groups[name].devices.append(np.array(codes, np.int32))
    if not any(rows.count for rows in groups.values()):
        raise table.source.error("has a header and no rows", "Check that it was exported whole")
    return groups, list(names)


def _has_joined_names(table: Table, column: int) -> bool:
    return any("|" in row[column] for row in table.sample)


def _titled_start(table: Table) -> datetime.datetime | None:
    """The date and start time in a summary above the table, as Polar Flow writes them."""
    for names, cells in zip(table.titles, table.titles[1:], strict=False):
        summary = dict(zip(map(bare, names), cells, strict=False))
        if summary.get("date") and summary.get("starttime"):
            text = f"{summary['date']} {summary['starttime']}"
            try:
                return parse_stamp(table.source, text, "dmy" if "sport" in summary else None)
            except InputError as error:
                table.source.warn(f"its start was not used: {error.cause}. {error.remedy}")
    return None


def _times(table: Table, clock: TimeColumn | None, rows: int, waveform: bool) -> Times:
    source, rate_hz = table.source, table.source.options.rate_hz
    if clock and not (rate_hz and clock.numbers_the_rows()):
        times = clock.times(_WAVEFORM_STEP_S if waveform else _ANY_STEP_S)
        if rate_hz and abs(rate_hz * typical_step(times.seconds) - 1) > 0.1:
            source.warn(f"its times do not bear out the stated {rate_hz:g} Hz; the times were used")
        return times
    rate_hz = rate_hz or _titled_rate(table)
    if not rate_hz:
        raise source.error(
            "has no column of times and no sampling rate",
            "Give the rate with --rate-hz, or as rate_hz in the manifest",
        )
    limits.check_signal(source, rows / rate_hz, rate_hz)
    if table.titles and not table.header:
        source.warn(f"{table.titles[-1][0][:40]!r} was taken for a title, not for a sample")
    if table.empty_lines:
        source.warn(
            f"{len(table.empty_lines)} empty lines, from line {table.empty_lines[0]}, were "
            "skipped; write NaN where a sample is lost"
        )
    return Times(np.arange(rows) / rate_hz)


def _titled_rate(table: Table) -> float | None:
    """The rate in a title like `Sampling rate: 64 Hz`."""
    text = "\n".join(" ".join(cells) for cells in table.titles)
    pattern = r"(?:sampl\w+[ _]?(?:rate|frequency)|\bfs)\W*(?:hz\W*)?(\d+(?:\.\d+)?) *(?:hz)? *$"
    found = re.findall(pattern, text, re.IGNORECASE | re.MULTILINE)
    return float(found[0]) if len(found) == 1 else None


def _signal(
    table: Table, kind: str, times: Times, values: np.ndarray, name: str, scale: str
) -> Signal | Beats:
    source, seconds = table.source, times.seconds
    values = in_g(source, values, name) if kind == "acc" else values[:, 0]
    # In a table of several rates, a slower signal has empty cells between its samples.
    filled = ~np.isnan(values.reshape(len(values), -1)[:, 0])
    is_slow = kind == "hr" and typical_step(seconds) >= 30
    if is_slow:  # a table of minutes may write zero for those without a reading
        filled &= values != 0
    if 1 < filled.sum() < 0.55 * len(filled) and (
        is_slow or (filled[1:] & filled[:-1]).sum() < 0.1 * filled.sum()
    ):
        seconds, values = seconds[filled], values[filled]
    signal = regrid(source, kind, seconds, values, name)
    if kind == "beats":
        return ecg_beats(source, signal)
    is_guess = kind == "ppg" and kind_of(name) != kind and kind not in source.picks
    if is_guess and times.is_guessed and pulsating(signal) < 0.1:
        raise source.error(
            f"{name} is typically {np.nanmedian(values):.4g}, which is no heart rate, and as a PPG "
            "timed in milliseconds it has no pulse",
            "Write heart rates in beats a minute, or give --signal and --time-unit",
        )
    if kind != "counts":
        return signal
    if signal.rate_hz > 1 and kind not in source.picks:
        raise source.error(f"{name} comes too often to be counts", "If it is, give --signal counts")
    is_actiware = bool(columns.exclusion_columns(table.header))
    scale = scale or ("actigraph" if bare(name) == "axis1" else "actiware" if is_actiware else "")
    return dataclasses.replace(signal, scale=scale)
