"""A table with a row for each sample, and either a column of times or a stated rate."""

import re
from typing import Any

import numpy as np

from stagejax.readers import limits, scoring
from stagejax.readers.channels import (
    MIN_WAVEFORM_HZ,
    choose_channels,
    find_picked,
    in_g,
    kind_of,
    listed,
)
from stagejax.readers.formats import columns
from stagejax.readers.formats.timing import TimeColumn, find_time
from stagejax.readers.quality import HR_RANGE_BPM
from stagejax.readers.regrid import regrid
from stagejax.readers.source import STAGES, Source
from stagejax.readers.tables import Table
from stagejax.readers.times import Times, typical_step
from stagejax.readers.vocabulary import decode_stages, event_named
from stagejax.recording import Recording, Signal
from stagejax.stages import EPOCH_S, Event, Hypnogram

# Rows of a waveform are never further apart than the first, nor any rows than the second.
_WAVEFORM_STEP_S, _ANY_STEP_S = 0.5, 900.0
# Files without a header whose names say what they hold.
_NAMED_FILES = {
    r"(^|_)(hr|heartrate|heart_rate)\.": "hr",
    r"(^|_)counts\.": "counts",
    r"(^|_)(acc|acceleration|motion)\.": "acc",
}


def read(table: Table, form: str, date_order: str | None = None) -> Recording:
    source = table.source
    time, chosen = _layout(table)
    stage = _stage_column(table)
    flags = {i: kind for i, name in enumerate(table.header) if (kind := event_named(name))}
    flags = flags if stage is not None else {}
    clock = None if time is None else TimeColumn(table, time, date_order)
    numbers = [i for found in chosen.values() for i in found] + list(flags)
    texts = [] if stage is None else [stage]
    if clock:
        numbers, texts = numbers + clock.numbers, texts + clock.texts
    if len(set(numbers + texts)) < len(numbers + texts):
        raise source.error("one column was picked for two things", "Pick each column once")

    values: dict[str, list[np.ndarray]] = {kind: [] for kind in chosen}
    marks: dict[int, list[np.ndarray]] = {i: [] for i in flags}
    labels: dict[str, int] = {}
    codes = []
    for block in table.blocks(numbers, texts):
        for kind, found in chosen.items():
            with np.errstate(over="ignore"):
                values[kind].append(np.stack([block[i] for i in found], 1).astype(np.float32))
        for i in flags:
            marks[i].append(block[i] > 0)
        if stage is not None:
            codes.append(_coded(block[stage], labels))
        if clock:
            clock.add(block)

    samples = {kind: np.concatenate(values.pop(kind)) for kind in chosen}
    _unmask_ppg(table, time, chosen, samples)
    rows = len(next(iter(samples.values()))) if samples else sum(map(len, codes))
    times = _times(table, clock, rows, waveform=bool(samples.keys() & {"ppg", "acc"}))
    fields: dict[str, Any] = {}
    for kind, found in chosen.items():
        with source.attempt(kind):
            name = ",".join(table.name(i) for i in found)
            fields[kind] = _signal(source, kind, times, samples.pop(kind), name, bool(clock))
    if stage is not None:
        with source.attempt(STAGES):
            events = [_events(times.seconds, np.concatenate(marks[i]), flags[i]) for i in flags]
            found_events = tuple(sorted(sum(events, []), key=lambda event: event.onset_s))
            fields["hypnogram"] = _hypnogram(
                source, times, np.concatenate(codes), list(labels), found_events if flags else None
            )
    return Recording(start=times.start, format=form, **fields)


def _layout(table: Table) -> tuple[int | None, dict[str, list[int]]]:
    """The column of times, and those of each kind of signal."""
    source = table.source
    names = [table.name(i) for i in range(table.width)]
    time = find_time(table)
    chosen = choose_channels(source, names)
    taken = {i for found in chosen.values() for i in found}
    if not table.header and table.width in (2, 4) and 0 not in taken:
        time = 0
    elif time is None and 0 not in taken and ":" in table.sample[0][0]:
        time = 0
    rest = [i for i in range(table.width) if i != time and i not in taken]
    said = [k for k in source.picks if k in source.kinds and k not in (*chosen, STAGES, "")]
    if not said and not chosen and not any(map(kind_of, table.header)):
        named = (k for p, k in _NAMED_FILES.items() if re.search(p, source.path.name.lower()))
        guess = next(named, "acc" if len(rest) == 3 else "ppg")
        if len(rest) != (3 if guess == "acc" else 1) or (table.header and len(rest) > 1):
            raise source.error(
                f"has no column that stagejax knows as a signal or a stage: {listed(names)}",
                "Name the columns (time, ppg, x, y, z, hr, counts, stage), or pick one: FILE#NAME",
            )
        if guess in source.kinds:
            said = [guess]
            source.warn(f"its columns are not named, and were read as {guess}; see --signal")
    if len(said) == 1 and len(rest) == (3 if said == ["acc"] else 1):
        chosen[said[0]] = rest
    return time, chosen


def _stage_column(table: Table) -> int | None:
    source = table.source
    if STAGES not in source.kinds:
        return None
    if pick := source.picks.get(STAGES):
        return find_picked(source, [table.name(i) for i in range(table.width)], pick)[0]
    roles = ("stage", "verdict", "event") if STAGES in source.picks else ("stage",)
    return next((i for role in roles if (i := columns.find(table.header, role)) is not None), None)


def _unmask_ppg(
    table: Table, time: int | None, chosen: dict[str, list[int]], samples: dict[str, np.ndarray]
) -> None:
    """Some tools call a raw pulse wave "hr". No heart beats that fast."""
    source = table.source
    if set(chosen) != {"hr"} or "hr" in source.picks or table.width > 1 + (time is not None):
        return
    finite = samples["hr"][np.isfinite(samples["hr"])]
    if len(finite) and np.median(finite) > HR_RANGE_BPM[1] and "ppg" in source.kinds:
        source.warn(f"{table.name(chosen['hr'][0])} is too high for a heart rate; read as PPG")
        chosen["ppg"], samples["ppg"] = chosen.pop("hr"), samples.pop("hr")


def _times(table: Table, clock: TimeColumn | None, rows: int, waveform: bool) -> Times:
    source, rate_hz = table.source, table.source.options.rate_hz
    if clock and not (rate_hz and clock.numbers_the_rows()):
        return clock.times(_WAVEFORM_STEP_S if waveform else _ANY_STEP_S)
    rate_hz = rate_hz or _titled_rate(table)
    if not rate_hz:
        raise source.error(
            "has no column of times and no sampling rate",
            "Give the rate with --rate-hz, or as rate_hz in the manifest",
        )
    limits.check_signal(source, rows / rate_hz, rate_hz)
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
    source: Source, kind: str, times: Times, values: np.ndarray, name: str, timed: bool
) -> Signal:
    values = in_g(source, values, name) if kind == "acc" else values[:, 0]
    if kind == "counts" and kind not in source.picks:
        if 0 < typical_step(times.seconds) < 1 / MIN_WAVEFORM_HZ:
            raise source.error(f"{name} comes too often to be counts", "Pick it if it is")
    if kind == "hr":  # a monitor writes 0 for no reading, which must not be interpolated
        values = np.where((values > 0) & np.isfinite(values), values, np.nan)
    seconds = times.seconds
    sparse = np.isnan(values).reshape(len(values), -1).any(axis=1)
    # In a table of several rates, a slower signal has empty cells between its samples.
    if (
        timed
        and sparse.mean() >= 0.45
        and (~sparse[1:] & ~sparse[:-1]).sum() < 0.1 * (~sparse).sum()
    ):
        seconds, values = seconds[~sparse], values[~sparse]
    return regrid(source, kind, seconds, values, name)


def _coded(texts: np.ndarray, labels: dict[str, int]) -> np.ndarray:
    """Each text's place in `labels`, looked up once a run."""
    firsts = np.flatnonzero(np.concatenate([[True], texts[1:] != texts[:-1]]))[: len(texts)]
    codes = [labels.setdefault((text or "").strip(), len(labels)) for text in texts[firsts]]
    return np.repeat(np.array(codes, np.int32), np.diff(firsts, append=len(texts)))


def _hypnogram(
    source: Source,
    times: Times,
    codes: np.ndarray,
    labels: list[str],
    events: tuple[Event, ...] | None,
) -> Hypnogram:
    """From a stage on every row. The changes of stage show where the epochs begin."""
    stage_of = decode_stages(source, labels)
    order = np.argsort(times.seconds, kind="stable")[: np.isfinite(times.seconds).sum()]
    seconds = times.seconds[order]
    stages = np.array([stage_of[label] for label in labels], np.int8)[codes[order]]
    step_s = typical_step(seconds) or EPOCH_S
    breaks = (stages[1:] != stages[:-1]) | (np.diff(seconds) > max(2 * step_s, EPOCH_S / 2))
    firsts = np.concatenate([[0], np.flatnonzero(breaks) + 1])
    ends_s = seconds[np.append(firsts[1:], len(seconds)) - 1] + step_s
    onsets_s = seconds[firsts]
    return scoring.from_intervals(source, onsets_s, ends_s - onsets_s, stages[firsts], events)


def _events(seconds: np.ndarray, marked: np.ndarray, kind: str) -> list[Event]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    step_s = typical_step(seconds)
    return [
        Event(float(seconds[first]), float(seconds[last - 1] - seconds[first] + step_s), kind)
        for first, last in edges
    ]
