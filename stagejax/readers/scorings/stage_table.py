"""Scorings in text: one stage a line, or a table of stages or events with their times.

This covers BIDS events, the exports of STAGES, Noxturnal and RemLogic, and our own predictions.
"""

import contextlib
import json
import re

import numpy as np

from stagejax.readers.parsing import columns, people
from stagejax.readers.parsing.channels import bare, find_picked, listed
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import Selector, choose_device, choose_period, choose_person
from stagejax.readers.parsing.source import STAGES, UNKNOWN
from stagejax.readers.parsing.tables import Row, Table
from stagejax.readers.parsing.text import MISSING, parse_number
from stagejax.readers.parsing.timing import find_time
from stagejax.readers.parsing.vocabulary import (
    code_of,
    decode_stages,
    event_named,
    is_in_bed,
    stage_among_events,
    stage_named,
)
from stagejax.readers.scorings import bouts, untimed
from stagejax.readers.scorings.epochs import (
    from_events,
    from_intervals,
    from_sequence,
    merits,
    respiratory_events,
)
from stagejax.recording import Recording
from stagejax.stages import Hypnogram, Stage


def is_validation_table(table: Table) -> bool:
    """Whether it has the columns of Menghini et al. 2021, with a reference beside a device."""
    return {"epoch", "reference", "device"} <= {bare(name) for name in table.header}


def holds_stages(table: Table) -> bool:
    if any(columns.find(table.header, role) is not None for role in ("stage", "verdict")):
        return True
    if _named_column(table) is not None or is_validation_table(table):
        return True
    last = [row[-1] for row in table.sample if row[-1]]
    coded = all(code_of(cell) in range(-2, 10) for cell in last)
    return coded and table.width <= 3 and not table.source.options.rate_hz


def read(table: Table, form: str = "stage table") -> Selector:
    source = table.source
    on_one_line = not table.header and len(table.sample) == 1 and table.width > 3
    column, is_events = (0, False) if on_one_line else _label_column(table)
    table.ends_in_free_text = is_events and column == table.width - 1
    every = list(table.rows())
    coding = _declared_coding(table, column) or _validation_coding(table, every)
    groups = people.by_person(table, [row for row in every if not is_in_bed(row[1][column])])

    def select(options: ReadOptions) -> Recording:
        rows = groups[choose_person(source, options, groups)]
        if not rows:
            raise source.error("has only times in bed, and no stages", "Export it with the stages")
        if on_one_line:
            hypnogram = from_sequence(source, table.sample[0])
        else:
            hypnogram = _hypnogram(table, options, rows, column, is_events, coding)
        return Recording(hypnogram=hypnogram, start=hypnogram.start, format=form)

    return select


def _hypnogram(
    table: Table,
    options: ReadOptions,
    rows: list[Row],
    column: int,
    is_events: bool,
    coding: str | None,
) -> Hypnogram:
    source = table.source
    time, duration = _time_columns(table, column)
    if time is None:
        return untimed.read(table, rows, column, duration, coding)
    found, durations_s = bouts.onsets_and_lengths(table, rows, time, duration, is_events)
    if found.start is None and not table.is_numeric(time):
        source.warn("its times were read as time since the start, not as times of day")
    chosen, found = choose_period(source, options, found, durations_s)
    kept = np.arange(len(rows))[chosen]
    if (device := columns.find(table.header, "device")) is not None and not is_events:
        names, devices = np.unique([rows[i][1][device] for i in kept], return_inverse=True)
        named = [stage_named(rows[i][1][column]) for i in kept]
        worth = merits(np.array([Stage.N2 if s is None else s for s in named]), durations_s[kept])
        best = choose_device(source, options, "stages", found, devices, names.tolist(), worth)
        kept, found = kept[best], found.of_rows(best)
    rows, durations_s = [rows[i] for i in kept], durations_s[kept]
    labels = [cells[column] for _, cells in rows]
    is_all_n = 2 * labels.count("N") > len(labels) > 9 and "W" not in labels
    if is_all_n and np.median(np.diff(found.seconds)) < 2.5:
        raise source.error(
            "labels heartbeats (N is a normal one), not sleep stages",
            f"Read it as beats: FILE#{time + 1} --signal beats",
        )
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
        return column, column == event and _lists_events(table, column)
    if is_validation_table(table):
        raise source.error(
            "has two scorings, reference and device",
            "Pick one like this: FILE#device. `stagejax compare FILE` compares the two",
        )
    # RemLogic repeats the current stage beside every event; the stages proper are events too.
    if event is not None and any(
        stage_among_events(row[event]) is not None for row in table.sample
    ):
        return event, find_time(table) is not None and _lists_events(table, event)
    for found in (stage, columns.find(table.header, "verdict"), _named_column(table), event):
        if found is not None:
            twins = [i for i, name in enumerate(names) if i != found and _like(table, i, found)]
            if twins and (found != stage or bare(names[twins[0]]) == bare(names[found])):
                raise source.error(
                    f"has several columns of stages: {listed([names[i] for i in (found, *twins)])}",
                    "Pick one like this: FILE#NAME",
                )
            return found, found == event and _lists_events(table, found)
    others = [i for i, name in enumerate(table.header) if not columns.is_known(name)]
    others = [i for i in others if i not in people.person_columns(table)]
    if table.header and len(others) != 1:
        raise source.error(
            f"has no column of stages among {listed(names)}",
            "Call it stage, or pick it like this: FILE#NAME",
        )
    return (others[0] if table.header else table.width - 1), False


def _lists_events(table: Table, column: int) -> bool:
    """A tracker's column of values is all stages, so its Awake and Asleep are no notes."""
    cells = {row[column] for row in table.sample if not is_in_bed(row[column])}
    all_stages = all(stage_named(cell) is not None for cell in cells)
    is_label = column == columns.find(table.header, "label")
    return not table.is_numeric(column) and not (is_label and all_stages)


def _validation_coding(table: Table, rows: list[Row]) -> str | None:
    if not is_validation_table(table) or table.source.options.coding:
        return None
    both = [i for i, name in enumerate(table.header) if bare(name) in ("reference", "device")]
    cells = {cells[i] for _, cells in rows for i in both}
    codes = {code_of(cell) for cell in cells if cell.lower() not in MISSING}
    for coding, known in (("0=W,1=sleep", {0, 1}), ("0=W,1=light,2=deep,3=REM", {0, 1, 2, 3})):
        if codes == known:
            table.source.warn(f"its stages were read as in Menghini's format, {coding}")
            return coding
    return None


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
        if duration is None and (time is None or bouts.is_bare_length(table, time)):
            lengths = (i for i in range(table.width) if bouts.is_bare_length(table, i))
            time, duration = None, next(lengths, None)
        is_untimed = time is None and columns.find(table.header, "epoch") is None
        explained = (duration, *people.person_columns(table))
        for i in range(label) if is_untimed else ():
            cells = {row[i] for row in table.sample}
            changes = len(cells) > 10 or len(cells) == len(table.sample) > 1
            known = columns.is_known(table.name(i)) or i in explained
            if changes and not known and not _counts_rows(table, i):
                raise table.source.error(
                    f"it is not clear whether its column {table.name(i)!r} holds times",
                    "Call it onset (seconds) or epoch, or remove it",
                )
        return time, duration
    others = [i for i in range(table.width) if i != label]
    if not others or _counts_rows(table, others[0]):
        return None, None
    if len(others) == 1 and table.is_numeric(others[0]):
        _check_onsets(table, others[0], label)
    return others[0], others[1] if len(others) > 1 and table.is_numeric(others[1]) else None


def _counts_rows(table: Table, column: int) -> bool:
    numbers = [code_of(row[column]) for row in table.sample]
    whole = [number for number in numbers if number is not None]
    return len(whole) == len(numbers) > 1 and np.median(np.diff(whole)) == 1


def _check_onsets(table: Table, column: int, label: int) -> None:
    """A lone column of numbers without a name could as well hold ends or durations."""
    values = np.array([parse_number(row[column], table.decimal) for row in table.sample], float)
    steps = np.diff(values)
    if len(values) < 4 or not values[0] > 0:
        return
    could_end = label < column and values[0] < 86_400
    if (steps <= 0).mean() > 0.25 and not (steps < 0).all():
        meaning = "duration"
    elif could_end and len(np.unique(steps.round(1))) > 2 and values[0] < 10 * np.nanmax(steps):
        meaning = "end"
    else:
        if could_end and values[0] == steps[0]:
            table.source.warn("its times were read as onsets; if they are ends, head them end")
        return
    names = [meaning, "stage"] if column < label else ["stage", meaning]
    raise table.source.error(
        f"has no header, and its numbers look more like each stage's {meaning} than its onset",
        f"Add a first line that calls the columns {' and '.join(names)}, or else onset",
    )
