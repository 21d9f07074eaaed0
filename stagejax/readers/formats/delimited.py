"""CSV, TSV and other text tables, whether they hold signals, beats or a scoring."""

from stagejax.readers.channels import kind_of
from stagejax.readers.formats import beat_table, columns, signal_table, stage_table
from stagejax.readers.source import STAGES, UNKNOWN, Source
from stagejax.readers.tables import Table
from stagejax.recording import Recording


def is_scoring(source: Source) -> bool:
    table = Table(source, columns.is_known)
    return not any(map(kind_of, table.header)) and stage_table.holds_stages(table)


def read(source: Source) -> Recording:
    table = Table(source, columns.is_known)
    if not table.sample:
        raise source.error("has a header and no rows", "Check that it was exported whole")
    said = set(source.picks) - {STAGES, UNKNOWN}
    if beat_table.holds_beats(table):
        return Recording(format="beat list", **beat_table.read(table))
    if not said and not any(map(kind_of, table.header)):
        if STAGES in source.picks or stage_table.holds_stages(table):
            hypnogram = stage_table.read(table)
            return Recording(hypnogram=hypnogram, start=hypnogram.start, format="stage table")
    return signal_table.read(table, "CSV")
