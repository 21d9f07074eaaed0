"""A table with a row for each sample, and either a column of times or a stated rate."""

import dataclasses
import re
from typing import Any

import numpy as np

from stagejax.readers.parsing import columns, limits
from stagejax.readers.parsing.channels import bare, choose_channels, in_g, kind_of, listed
from stagejax.readers.parsing.source import STAGES, UNKNOWN
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import parse_number
from stagejax.readers.parsing.times import Times, typical_step
from stagejax.readers.parsing.timing import TimeColumn, find_time
from stagejax.readers.scorings.row_stages import RowStages
from stagejax.readers.signals.quality import HR_RANGE_BPM
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import FURTHER, Recording, Signal, as_fields

# Rows of a waveform are never further apart than the first, nor any rows than the second.
_WAVEFORM_STEP_S, _ANY_STEP_S = 0.5, 900.0
_NO_NAME = r"(column|values?|signal|data|sample|raw|amplitude|ch|channel)\d*"
# Files without a header whose names say what they hold.
_NAMED_FILES = {
    r"(^|_)(hr|heartrate|heart_rate)\.": "hr",
    r"(^|_)counts\.": "counts",
    r"(^|_)(acc|acceleration|motion)\.": "acc",
}


def read(table: Table, form: str, date_order: str | None = None) -> Recording:
    source = table.source
    if not table.sample:
        raise source.error("has a header and no rows", "Check that it was exported whole")
    time, chosen = _layout(table)
    clock = None if time is None else TimeColumn(table, time, date_order)
    scored = RowStages.of(table)
    gatherers = [gatherer for gatherer in (clock, scored) if gatherer]
    flags = columns.exclusion_columns(table.header) if "counts" in chosen else []
    numbers = [i for found in (*chosen.values(), *(g.numbers for g in gatherers)) for i in found]
    texts = flags + [i for gatherer in gatherers for i in gatherer.texts]
    if len(set(numbers + texts)) < len(numbers + texts):
        raise source.error("one column was picked for two things", "Pick each column once")
    if not chosen and not scored:
        if "acc" in source.kinds and set(map(kind_of, table.header)) - {None} == {"acc"}:
            raise source.error(
                f"has some but not all three axes of acceleration: {listed(table.header)}",
                "Name them x, y and z, or pick them: FILE#A,B,C",
            )
        return Recording(format=form)

    blocks: dict[str, list[np.ndarray]] = {kind: [] for kind in chosen}
    rows = 0
    for block in table.blocks(numbers, texts):
        rows += len(next(iter(block.values())))
        for kind, found in chosen.items():
            blocks[kind].append(np.stack([block[i] for i in found], 1).astype(np.float32))
        if flags:
            blocks["counts"][-1][columns.excluded(block, flags)] = np.nan
        for gatherer in gatherers:
            gatherer.add(block)

    samples = {kind: np.concatenate(blocks.pop(kind)) for kind in chosen}
    waveform = bool({*samples, *map(kind_of, table.header)} & {"ppg", "acc"})
    times = _times(table, clock, rows, waveform)
    fields: dict[str, Any] = {}
    for kind, found in chosen.items():
        with source.attempt(kind):
            name = ",".join(table.name(i) for i in found)
            fields[kind] = _signal(table, kind, times.seconds, samples.pop(kind), name)
    if scored:
        with source.attempt(STAGES):
            fields["hypnogram"] = scored.hypnogram(times.seconds)
    return Recording(start=times.start, format=form, **as_fields(fields))


def _layout(table: Table) -> tuple[int | None, dict[str, list[int]]]:
    """The column of times, and those of each kind of signal."""
    source = table.source
    names = [table.name(i) for i in range(table.width)]
    time = find_time(table)
    chosen = choose_channels(source, names)
    taken = {i for found in chosen.values() for i in found}
    unnamed = not table.header and table.width in (2, 4)
    if time is None and 0 not in taken and (unnamed or ":" in table.sample[0][0]):
        time = 0
    rest = [i for i in range(table.width) if i != time and (names[i] or not table.header)]
    if any(source.picks.get(kind) for kind in source.picks if kind != STAGES):
        return time, chosen
    said = [kind for kind in source.picks if kind not in (STAGES, UNKNOWN)]
    if len(rest) == 1 and "hr" not in said and _is_pulse_wave(table, rest[0]):
        source.warn(f"{names[rest[0]]} is too high for a heart rate, and was read as PPG")
        return time, {"ppg": rest} if "ppg" in source.kinds else {}
    if any(map(kind_of, names)) or any(kind.startswith(FURTHER) for kind in chosen):
        return time, chosen
    named = (
        k for pattern, k in _NAMED_FILES.items() if re.search(pattern, source.path.name.lower())
    )
    kind = said[0] if said else next(named, "acc" if len(rest) == 3 else "ppg")
    # A name that means nothing here may mean something else, such as a temperature.
    guessable = bool(said) or all(re.fullmatch(_NO_NAME, bare(names[i])) for i in rest)
    if len(rest) != (3 if kind == "acc" else 1) or len(said) > 1 or not guessable:
        raise source.error(
            f"has no column that stagejax knows as {' or '.join(said) or 'a signal or a stage'}: "
            f"{listed(names)}",
            "Name the columns (time, ppg, x, y, z, hr, counts, stage), or pick one: FILE#NAME",
        )
    if not said:
        source.warn(f"its columns do not say what they hold, and were read as {kind}; see --signal")
    return time, {kind: rest} if kind in source.kinds else {}


def _is_pulse_wave(table: Table, column: int) -> bool:
    """Some tools call a raw pulse wave "hr". No heart beats that fast."""
    if kind_of(table.name(column)) != "hr":
        return False
    values = [parse_number(row[column], table.decimal) or 0.0 for row in table.sample]
    return bool(np.median(np.nan_to_num(values)) > HR_RANGE_BPM[1] + 5)  # 255 is "no reading"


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


def _signal(table: Table, kind: str, seconds: np.ndarray, values: np.ndarray, name: str) -> Signal:
    source = table.source
    values = in_g(source, values, name) if kind == "acc" else values[:, 0]
    # In a table of several rates, a slower signal has empty cells between its samples.
    filled = ~np.isnan(values.reshape(len(values), -1)[:, 0])
    if (
        1 < filled.sum() < 0.55 * len(filled)
        and (filled[1:] & filled[:-1]).sum() < 0.1 * filled.sum()
    ):
        seconds, values = seconds[filled], values[filled]
    signal = regrid(source, kind, seconds, values, name)
    if kind != "counts":
        return signal
    if signal.rate_hz > 1 and kind not in source.picks:
        raise source.error(f"{name} comes too often to be counts", "If it is, give --signal counts")
    is_actiware = bool(columns.exclusion_columns(table.header))
    scale = "actigraph" if bare(name) == "axis1" else "actiware" if is_actiware else ""
    return dataclasses.replace(signal, scale=scale)
