"""Scorings in text: one stage a line, or a table of stages or events with their times.

This covers BIDS events, the exports of STAGES, Noxturnal and RemLogic, and our own predictions.
"""

import contextlib
import json
import re

import numpy as np

from stagejax.readers.parsing import columns, times
from stagejax.readers.parsing.channels import bare, find_picked, listed
from stagejax.readers.parsing.clocks import DAY_S
from stagejax.readers.parsing.options import SECONDS_PER
from stagejax.readers.parsing.source import STAGES, UNKNOWN
from stagejax.readers.parsing.tables import Row, Table
from stagejax.readers.parsing.timing import TimeColumn, find_time
from stagejax.readers.parsing.vocabulary import (
    code_of,
    decode_stages,
    event_named,
    stage_among_events,
    stage_named,
)
from stagejax.readers.scorings.epochs import (
    from_events,
    from_intervals,
    from_sequence,
    respiratory_events,
)
from stagejax.stages import EPOCH_S, Hypnogram, Stage

_LONGEST_STEP_S = 5000.0  # stages that change more rarely than this are timed in milliseconds


def holds_stages(table: Table) -> bool:
    if any(columns.find(table.header, role) is not None for role in ("stage", "verdict")):
        return True
    if _named_column(table) is not None:
        return True
    last = [row[-1] for row in table.sample if row[-1]]
    coded = all(code_of(cell) in range(-2, 10) for cell in last)
    return coded and table.width <= 3 and not table.source.options.rate_hz


def read(table: Table) -> Hypnogram:
    source = table.source
    if not table.header and len(table.sample) == 1 and table.width > 3:
        return from_sequence(source, table.sample[0])  # all on one line
    column, is_events = _label_column(table)
    table.ends_in_free_text = is_events and column == table.width - 1
    rows = list(table.rows())
    labels = [cells[column] for _, cells in rows]
    coding = _declared_coding(table, column)
    time, duration = _time_columns(table, column)
    if time is None:
        return _untimed(table, rows, labels, duration, coding)
    found = _times(table, rows, [time], is_clock=is_events)
    if found.start is None and not table.is_numeric(time):
        source.warn("its times were read as time since the start, not as times of day")
    durations_s = _durations(table, rows, time, duration, found)
    if is_events:
        hypnogram = from_events(source, found.seconds, durations_s, labels, found.start)
        if hypnogram is None:
            raise source.error("lists events, but no sleep stages", "Export it with the stages")
        return hypnogram
    event = columns.find(table.header, "event")
    notes = labels if event is None else [cells[event] for _, cells in rows]
    events = respiratory_events(found.seconds, durations_s, notes)
    # Rows of other events leave the stage empty, or put the event in its place.
    keep = [i for i, label in enumerate(labels) if label and not event_named(label)]
    if event is not None and event != column:
        keep = [i for i in keep if not event_named(notes[i])] or keep
    for i in keep:
        if np.isnan(found.seconds[i]) or durations_s[i] < 0:
            raise source.error(f"line {rows[i][0]} has no onset, or a negative duration", "Mend it")
    stage_of = decode_stages(source, (labels[i] for i in keep), coding)
    stages = [stage_of[labels[i]] for i in keep]
    return from_intervals(
        source, found.seconds[keep], durations_s[keep], stages, events, found.start
    )


def _named_column(table: Table) -> int | None:
    """The column in which most stages are spelt out."""
    counts = [
        sum(stage_named(row[i]) not in (None, Stage.UNSCORED) for row in table.sample)
        for i in range(table.width)
    ]
    return int(np.argmax(counts)) if max(counts) >= max(1, 0.01 * len(table.sample)) else None


def _label_column(table: Table) -> tuple[int, bool]:
    """The column of stages, and whether it lists all kinds of events."""
    source = table.source
    names = [table.name(i) for i in range(table.width)]
    stage, event = columns.find(table.header, "stage"), columns.find(table.header, "event")
    if pick := source.picks.get(STAGES) or source.picks.get(UNKNOWN):
        column = find_picked(source, names, pick)[0]
        return column, column == event and not table.is_numeric(column)
    # RemLogic repeats the current stage beside every event; the stages proper are events too.
    if event is not None and any(
        stage_among_events(row[event]) is not None for row in table.sample
    ):
        return event, find_time(table) is not None
    for found in (stage, columns.find(table.header, "verdict"), _named_column(table), event):
        if found is not None:
            twins = [i for i, name in enumerate(names) if i != found and _like(table, i, found)]
            if twins and (found != stage or bare(names[twins[0]]) == bare(names[found])):
                raise source.error(
                    f"has several columns of stages: {listed([names[i] for i in (found, *twins)])}",
                    "Pick one like this: FILE#NAME",
                )
            return found, found == event and not table.is_numeric(found)
    others = [i for i, name in enumerate(table.header) if not columns.is_known(name)]
    if table.header and len(others) != 1:
        raise source.error(
            f"has no column of stages among {listed(names)}",
            "Call it stage, or pick it like this: FILE#NAME",
        )
    return (others[0] if table.header else table.width - 1), False


def _like(table: Table, column: int, other: int) -> bool:
    cells = [row[column] for row in table.sample]
    named = sum(stage_named(cell) not in (None, Stage.UNSCORED) for cell in cells)
    return bare(table.name(column)) == bare(table.name(other)) or 2 * named > len(cells)


def _declared_coding(table: Table, column: int) -> str | None:
    """The coding that the file, or its BIDS sidecar, spells out."""
    source = table.source
    text = " ".join([table.name(column), *(" ".join(cells) for cells in table.titles)])
    levels = dict(re.findall(r"(-?\d+) *[=:] *([A-Za-z?]\w*)", text[:5000]))
    task = re.search(r"task-[A-Za-z0-9]+", source.path.name)
    sidecars = [source.path.with_suffix(".json")]
    if task:
        sidecars += [folder / f"{task[0]}_events.json" for folder in source.path.parents][:4]
    for sidecar in reversed(sidecars):
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            levels = dict(json.loads(sidecar.read_bytes())[table.name(column)]["Levels"])
    stages = {code: stage_named(str(name)) for code, name in levels.items()}
    if sum(stage is not None for stage in stages.values()) >= 2 and Stage.W in stages.values():
        return ",".join(
            f"{code}={stage.name}" for code, stage in stages.items() if stage is not None
        )
    return "boas" if bare(table.name(column)) in ("stagehum", "stageai") else None


def _time_columns(table: Table, label: int) -> tuple[int | None, int | None]:
    if table.header:
        time, duration = find_time(table), columns.find(table.header, "duration")
        untimed = time is None and columns.find(table.header, "epoch") is None
        for i in range(label) if untimed else ():
            cells = {row[i] for row in table.sample}
            changes = len(cells) > 10 or len(cells) == len(table.sample) > 1
            if changes and not columns.is_known(table.name(i)) and not _counts_rows(table, i):
                raise table.source.error(
                    f"it is not clear whether its column {table.name(i)!r} holds times",
                    "Call it onset (seconds) or epoch, or remove it",
                )
        return time, duration
    others = [i for i in range(table.width) if i != label]
    if not others or _counts_rows(table, others[0]):
        return None, None
    return others[0], others[1] if len(others) > 1 and table.is_numeric(others[1]) else None


def _counts_rows(table: Table, column: int) -> bool:
    numbers = [code_of(row[column]) for row in table.sample]
    whole = [number for number in numbers if number is not None]
    return len(whole) == len(numbers) > 1 and np.median(np.diff(whole)) == 1


def _untimed(
    table: Table, rows: list[Row], labels: list[str], duration: int | None, coding: str | None
) -> Hypnogram:
    source = table.source
    epoch = columns.find(table.header, "epoch")
    if epoch is None and not table.header and table.width > 1:
        epoch = 0
    if epoch is None and duration is None:
        between = [line for line in table.empty_lines if line > rows[0][0]]
        if between and len(between) < len(rows) - 1:
            raise source.error(
                f"line {between[0]} is empty, which may or may not stand for an epoch",
                "Remove it, or write ? for an unscored epoch",
            )
        if table.titles and not table.header:
            source.warn(f"{table.titles[-1][0][:40]!r} was taken for a title, not for an epoch")
        return from_sequence(source, labels, coding)
    epoch_s = source.options.epoch_s or EPOCH_S
    durations_s = np.full(len(rows), epoch_s)
    if duration is not None:
        durations_s = _lengths_s(table, rows, duration, None)
    if epoch is None:
        onsets_s = np.cumsum(durations_s) - durations_s
    else:
        numbers = np.array([table.number(row, epoch) for row in rows])
        onsets_s = epoch_s * (numbers - (0 if (numbers == 0).any() else 1))
    stage_of = decode_stages(source, labels, coding)
    return from_intervals(source, onsets_s, durations_s, [stage_of[x] for x in labels])


def _times(table: Table, rows: list[Row], which: list[int], is_clock: bool = False) -> times.Times:
    """The times of one column, or of several one after the other."""
    clock = TimeColumn(table, which[0])
    for column in which:
        block = {i: np.array([cells[i] for _, cells in rows], object) for i in clock.texts}
        if clock.is_numeric:
            block[which[0]] = np.array([table.number(row, column) for row in rows])
        else:
            block[which[0]] = np.array([cells[column] for _, cells in rows], object)
        clock.add(block)
    return clock.times(_LONGEST_STEP_S, is_clock)


def _lengths_s(table: Table, rows: list[Row], column: int, unit: str | None) -> np.ndarray:
    if not table.is_numeric(column):  # 00:00:30
        pattern = r"(\d{1,4}):(\d\d):(\d\d(?:\.\d+)?)"
        found = [re.fullmatch(pattern, cells[column]) for _, cells in rows]
        if all(found):
            return np.array([match.groups() for match in found if match], float) @ [3600, 60, 1]
    unit = times.named_unit(table.name(column)) or unit or "s"
    return np.array([table.number(row, column) for row in rows]) * SECONDS_PER[unit]


def _durations(
    table: Table, rows: list[Row], time: int, duration: int | None, onsets: times.Times
) -> np.ndarray:
    if duration is not None:
        unit = table.source.options.time_unit or times.named_unit(table.name(time))
        lengths = _lengths_s(table, rows, duration, unit if onsets.start is None else None)
        stated = lengths[lengths > 0]
        in_ms = (
            len(stated) > 1 and np.median(stated) >= 500 * times.typical_step(onsets.seconds) > 0
        )
        if not table.header and len(rows) > 1 and np.allclose(lengths[:-1], onsets.seconds[1:]):
            return lengths - onsets.seconds  # the second column holds the ends
        return lengths / 1000 if in_ms and stated.min() >= 1000 else lengths
    end = columns.find(table.header, "end")
    if end is None:
        return np.full(len(rows), np.nan)
    seconds = _times(table, rows, [time, end]).seconds
    lengths_s = seconds[len(rows) :] - seconds[: len(rows)]
    return lengths_s if table.is_numeric(time) else lengths_s % DAY_S
