"""CSV, TSV and other text tables, whether they hold signals, beats or a scoring."""

import dataclasses

from stagejax.readers.parsing import columns
from stagejax.readers.parsing.channels import kind_of
from stagejax.readers.parsing.clocks import seconds_between
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import STAGES, UNKNOWN, Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.scorings import stage_table
from stagejax.readers.signals import beat_table, signal_table
from stagejax.recording import Recording


def is_scoring(source: Source) -> bool:
    return _is_scoring(Table(source, columns.is_known))


def read_table(table: Table, form: str) -> Recording | Selector:
    if table.sample and _is_scoring(table):
        return stage_table.read(table, "stage table" if form in ("CSV", "Parquet") else form)
    if not table.sample or not beat_table.holds_beats(table):
        return signal_table.read(table, form)
    if not any(map(kind_of, table.header)):
        return beat_table.read(table)
    select = signal_table.read(table, form)  # a chest strap writes heart rate beside intervals

    def with_beats(options: ReadOptions) -> Recording:
        recording = select(options)
        if "beats" in table.source.kinds:
            with table.source.attempt("beats"):
                found = beat_table.read(table)
                if recording.start and found.start:
                    later_s = seconds_between(found.start, recording.start, table.source)
                    assert found.beats is not None
                    beats = dataclasses.replace(found.beats, times_s=found.beats.times_s - later_s)
                    return dataclasses.replace(recording, beats=beats)
                return dataclasses.replace(recording, beats=found.beats, start=found.start)
        return recording

    return with_beats


def _is_scoring(table: Table) -> bool:
    said = set(table.source.picks) - {UNKNOWN}
    if said - {STAGES} or any(map(kind_of, table.header)):
        return False
    if said and beat_table.has_beat_labels(table):
        raise table.source.error(
            "labels heartbeats (N is a normal one), not sleep stages", "Give it as beats"
        )
    return bool(said) or (not beat_table.holds_beats(table) and stage_table.holds_stages(table))
