"""Scorings whose rows have no onset: each follows the one before, or has an epoch's number."""

import numpy as np

from stagejax.readers.parsing import columns
from stagejax.readers.parsing.options import SECONDS_PER
from stagejax.readers.parsing.tables import Row, Table
from stagejax.readers.parsing.vocabulary import decode_stages
from stagejax.readers.scorings import bouts
from stagejax.readers.scorings.epochs import from_intervals, from_sequence
from stagejax.stages import EPOCH_S, Hypnogram


def read(
    table: Table, rows: list[Row], column: int, duration: int | None, coding: str | None
) -> Hypnogram:
    source = table.source
    labels = [cells[column] for _, cells in rows]
    epoch, end = (columns.find(table.header, role) for role in ("epoch", "end"))
    if epoch is None and not table.header and table.width > 1:
        epoch = 0
    if duration is None and end is None:
        bouts.name_unused_lengths(table)
    if epoch is None and duration is None and end is None:
        _check_sequence(table, rows)
        return from_sequence(source, labels, coding)
    epoch_s = source.options.epoch_s or EPOCH_S
    lengths_s = np.full(len(rows), epoch_s)
    if duration is not None:
        lengths_s = _seconds(table, rows, duration)
        if epoch is None and len(rows) > 5 and (np.diff(lengths_s) > 0).all():
            source.warn(f"{table.name(duration)} rises on every row, so it was read as the ends")
            lengths_s = np.diff(lengths_s, prepend=0.0)
    elif epoch is None and end is not None:
        lengths_s = np.diff(_seconds(table, rows, end), prepend=0.0)
        if not table.is_numeric(end) and lengths_s[0] > 4 * 3600:
            raise source.error("has the ends of its stages and no start", "Add a column of starts")
    if epoch is None:
        onsets_s = np.cumsum(lengths_s) - lengths_s
    else:
        numbers = np.array([table.number(row, epoch) for row in rows])
        onsets_s = epoch_s * (numbers - (0 if (numbers == 0).any() else 1))
        if len(rows) > 20 and len(np.unique(numbers)) < 0.7 * len(rows):
            raise source.error(
                "its epoch numbers begin again, so it holds several people or nights",
                "Name them in a column called subject or night",
            )
    stage_of = decode_stages(source, labels, coding)
    return from_intervals(source, onsets_s, lengths_s, [stage_of[label] for label in labels])


def _seconds(table: Table, rows: list[Row], column: int) -> np.ndarray:
    stated, unit = bouts.stated_lengths(table, rows, column), table.source.options.time_unit
    scale = bouts.named_scale(table, column) or SECONDS_PER.get(unit or "")
    if scale is None and len(set(stated)) > 2 and np.mean(stated % EPOCH_S == 0) < 0.5:
        table.source.warn(f"{table.name(column)} names no unit and was read as s; see --time-unit")
    return stated * (scale or 1.0)


def _check_sequence(table: Table, rows: list[Row]) -> None:
    between = [line for line in table.empty_lines if rows[0][0] < line < rows[-1][0]]
    if between and len(between) < len(rows) - 1:
        raise table.source.error(
            f"line {between[0]} is empty, which may or may not stand for an epoch",
            "Remove it, or write ? for an unscored epoch",
        )
    if table.titles and not table.header:
        table.source.warn(f"{table.titles[-1][0][:40]!r} was taken for a title, not for an epoch")
