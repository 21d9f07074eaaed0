"""The NSRR's polysomnography cohorts: an EDF, an XML scoring and perhaps R-points for each night.

MESA adds a week of actigraphy, and a table that says where in that week the night begins.
"""

import dataclasses
import pathlib
from collections.abc import Sequence

import numpy as np

from stagejax.readers.assembly import Part, assemble
from stagejax.readers.cohorts.matching import by_id
from stagejax.readers.entries import Entry
from stagejax.readers.parsing import columns
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import STAGES, Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import fold
from stagejax.readers.parsing.vocabulary import code_of
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording, Signal
from stagejax.stages import EPOCH_S

_COHORTS = (
    "abc", "bestair", "ccshs", "cfs", "chat", "heartbeat",
    "homepap", "mesa", "mros", "numom2b", "shhs", "sof",
)  # fmt: skip
_NIGHT = rf"((?:{'|'.join(_COHORTS)})\d?(?:-[a-z0-9]+)*?-[a-z]{{0,2}}\d{{3,}}[a-z]?)"
_WEEK = r"(mesa-sleep-\d+)\.csv"
_OVERLAP = "overlap"
_LONGEST_NIGHT_S = 16 * 3600.0


def entries(files: Sequence[pathlib.Path], options: ReadOptions) -> list[Entry]:
    edfs = by_id(files, rf"{_NIGHT}\.edf")
    scorings = by_id(files, rf"{_NIGHT}-profusion\.xml") | by_id(files, rf"{_NIGHT}-nsrr\.xml")
    beats = by_id(files, rf"{_NIGHT}-rpoints?\.csv")
    weeks = by_id(files, rf"actigraphy/{_WEEK}") or by_id(files, _WEEK)
    overlap = list(by_id(files, r"(mesa)-actigraphy-psg-overlap\.csv").values())
    found = []
    for name in sorted({*edfs, *beats, *(weeks.keys() & scorings.keys())}):
        parts = [Part(edfs[name])] if name in edfs else []
        for kind, paths in (("beats", beats), ("counts", weeks), (STAGES, scorings)):
            parts += [Part(paths[name], {kind: ""})] if name in paths else []
        parts += [Part(path, {_OVERLAP: ""}) for path in overlap if name in weeks]
        cohort = next(cohort for cohort in _COHORTS if name.lower().startswith(cohort))
        subject = name.rpartition("-")[2]
        found.append(
            Entry(name, subject, tuple(parts), cohort, options=options, assembler=_assemble)
        )
    return found


def _assemble(parts: Sequence[Part], kinds: frozenset[str], options: ReadOptions) -> Recording:
    paths = {kind: part.path for part in parts for kind in part.picks}
    night = [part for part in parts if not part.picks.keys() & {"counts", _OVERLAP}]
    recording = assemble(night, kinds, options)
    if "counts" not in kinds or "counts" not in paths:
        return recording
    source = Source(paths["counts"], options=options)
    counts = None
    with source.attempt("counts"):
        end_s = max(recording.end_s, recording.hypnogram.end_s if recording.hypnogram else 0)
        counts = _counts(source, paths.get(_OVERLAP), end_s or _LONGEST_NIGHT_S)
    if source.skipped and not recording.signals:
        raise source.skipped[0]
    warnings = (*recording.warnings, *source.warnings)
    return dataclasses.replace(recording, counts=counts, warnings=warnings)


def _counts(source: Source, overlap: pathlib.Path | None, end_s: float) -> Signal:
    """MESA's counts for the night, timed from the start of the polysomnogram."""
    if overlap is None:
        raise source.error(
            "cannot be placed in time without mesa-actigraphy-psg-overlap.csv",
            "Download MESA's overlap folder too",
        )
    person = code_of(source.path.name.partition(".")[0].rpartition("-")[2])
    table, (who, line, clock) = _table(Source(overlap), "mesaid", "line", "linetime")
    starts = [(row[line], row[clock]) for _, row in table.rows() if code_of(row[who]) == person]
    if not starts:
        raise source.error(f"has no row in {overlap.name}", "The watch was not worn that night")
    first_line, first_clock = code_of(starts[0][0]), starts[0][1]

    table, (line, clock, activity) = _table(source, "line", "linetime", "activity")
    flags = columns.exclusion_columns(table.header)
    week = table.columns([line, activity], [clock, *flags])
    clocks = week[clock][week[line] == first_line]
    if len(clocks) != 1 or _digits(clocks[0]) != _digits(first_clock):
        raise source.error(
            f"has no line {starts[0][0]} at {first_clock}, where {overlap.name} begins the night",
            "Use both files from the same release of MESA",
        )
    times_s = EPOCH_S * (week[line] - first_line)
    values = np.where(columns.excluded(week, flags), np.nan, week[activity])
    night = (times_s >= 0) & (times_s < end_s)
    counts = regrid(source, "counts", times_s[night], values[night], "activity")
    return dataclasses.replace(counts, scale="actiware")


def _table(source: Source, *names: str) -> tuple[Table, list[int]]:
    table = Table(source, lambda name: fold(name) in names)
    found = [i for name in names if (i := table.find(name)) is not None]
    if len(found) < len(names) or not table.sample:
        raise source.error(f"lacks rows or one of {', '.join(names)}", "Download it again")
    return table, found


def _digits(clock: str) -> list[int | None]:
    return [code_of(part) for part in (*clock.split(":"), "0")][:3]
