"""CSV, TSV and other text tables, whether they hold signals, beats or a scoring."""

import dataclasses

from stagejax.readers.parsing import columns
from stagejax.readers.parsing.channels import kind_of
from stagejax.readers.parsing.source import STAGES, UNKNOWN, Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.scorings import stage_table
from stagejax.readers.signals import beat_table, signal_table
from stagejax.recording import Recording


def is_scoring(source: Source) -> bool:
    return _is_scoring(Table(source, columns.is_known))


def read(source: Source) -> Recording:
    return read_table(Table(source, columns.is_known), "CSV")


def read_table(table: Table, form: str) -> Recording:
    if table.sample and _is_scoring(table):
        hypnogram = stage_table.read(table)
        return Recording(hypnogram=hypnogram, start=hypnogram.start, format="stage table")
    if not table.sample or not beat_table.holds_beats(table):
        return signal_table.read(table, form)
    if not any(map(kind_of, table.header)):
        return beat_table.read(table)
    recording = signal_table.read(table, form)  # a chest strap writes heart rate beside intervals
    if "beats" in table.source.kinds:
        with table.source.attempt("beats"):
            found = beat_table.read(table)
            return dataclasses.replace(recording, beats=found.beats, start=found.start)
    return recording


def _is_scoring(table: Table) -> bool:
    said = set(table.source.picks) - {UNKNOWN}
    if said - {STAGES} or any(map(kind_of, table.header)):
        return False
    return bool(said) or (not beat_table.holds_beats(table) and stage_table.holds_stages(table))
