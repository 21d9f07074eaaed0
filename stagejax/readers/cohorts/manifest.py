"""The manifest: a table with a row for each recording, naming its files."""

import dataclasses
import difflib
import os
import pathlib

from stagejax.errors import InputError
from stagejax.readers.assembly import Part
from stagejax.readers.cohorts.splits import SUBJECT_COLUMNS, parse_fold, parse_split
from stagejax.readers.entries import Entry, subject_name
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import KINDS, Source, split_pick
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import MISSING, fold, is_number, tidy
from stagejax.recording import FURTHER, SIGNAL_KINDS

_OPTIONS = tuple(field.name for field in dataclasses.fields(ReadOptions))
_COLUMNS = {
    **{name: (fold(name),) for name in ("cohort", "roster", "split", "fold", *KINDS, *_OPTIONS)},
    "recording": ("recording", "recordingid"),
    "subject": SUBJECT_COLUMNS,
}
_KNOWN = {name for names in _COLUMNS.values() for name in names}
_UNKNOWN = set(MISSING) - {"none"}  # of a trait, "none" is an answer


def open_manifest(source: Source) -> Table | None:
    """The table in `source` if it is meant as a manifest: it lists recordings or their files."""
    is_named = source.path.stem.lower() == "manifest"
    try:
        table = Table(source, lambda name: fold(name) in _KNOWN)
    except InputError:
        if is_named:
            raise
        return None
    names = [fold(name) for name in table.header]
    cells = [row[i] for row in table.sample[:20] for i, name in enumerate(names) if name in KINDS]
    if is_named or any("." in cell and not is_number(cell) for cell in cells):
        return table
    return table if "recording" in names and not any(map(is_number, cells)) else None


def read_manifest(table: Table) -> list[Entry]:
    source = table.source
    columns = {key: i for key, names in _COLUMNS.items() if (i := table.find(*names)) is not None}
    columns |= _further_columns(table)
    source.check_code_page()
    others = _other_columns(table, columns)
    entries: dict[str, Entry] = {}
    for line, row in table.rows():
        cells = {key: row[i] for key, i in columns.items()}
        for key, text in cells.items():
            if key in ("recording", "subject", "cohort", "roster"):
                cells[key] = tidy(text)
            elif text.lower() in MISSING:
                cells[key] = ""
        name = cells["recording"]
        if not name or not any(cells.get(kind) for kind in SIGNAL_KINDS):
            raise source.error(
                f"line {line} lacks {'a signal file' if name else 'the name of its recording'}",
                "Fill it in, or remove the line",
            )
        if name in entries:
            raise source.error(
                f"line {line} lists {name} again", "Give each recording its own name"
            )
        try:
            options = source.options.with_cells(cells)
        except InputError as error:
            cause = f"line {line}: {error.source} {error.cause}"
            raise source.error(cause, error.remedy) from None
        roster = cells.get("roster") or None
        entries[name] = Entry(
            recording=name,
            subject=subject_name(cells.get("subject") or name, roster),
            parts=_parts(source.path.absolute().parent, cells),
            cohort=cells.get("cohort", ""),
            split=parse_split(source, line, cells.get("split", "")),
            fold=parse_fold(source, line, cells.get("fold", "")),
            options=options,
            roster=roster,
            traits={
                column: text
                for column, i in others.items()
                if (text := tidy(row[i])).lower() not in _UNKNOWN
            },
        )
    if not entries:
        raise source.error("lists no recordings", "Add a line for each below the header")
    for column in ("subject", "cohort"):
        spellings: dict[str, str] = {}
        for name in (getattr(entry, column) for entry in entries.values()):
            if (other := spellings.setdefault(name.casefold(), name)) != name:
                raise source.error(
                    f"has the {column}s {other} and {name}, which differ only in case",
                    "Spell them alike if they are one, and less alike if they are two",
                )
    return list(entries.values())


def _further_columns(table: Table) -> dict[str, int]:
    """`channel:SpO2` says where that channel is, if in a file of its own or by another name."""
    halves = (name.partition(":") for name in table.header)
    return {
        FURTHER + name.strip(): i
        for i, (word, _, name) in enumerate(halves)
        if fold(word) == "channel" and name.strip()
    }


def _other_columns(table: Table, columns: dict[str, int]) -> dict[str, int]:
    """Those that describe the people, once the manifest's own are known to be there."""
    if "recording" not in columns or not columns.keys() & set(SIGNAL_KINDS):
        raise table.source.error(
            f"has the columns {', '.join(table.header)}" if table.header else "has no header",
            f"A manifest needs recording and one of {', '.join(SIGNAL_KINDS)}",
        )
    others = {name: i for i, name in enumerate(table.header) if name and i not in columns.values()}
    absent = [key for key in _COLUMNS if key not in columns]
    for name in others:
        # A misspelt `subject` would put one person's nights on both sides of a split.
        if close := difflib.get_close_matches(name.lower(), absent, 1, 0.8):
            raise table.source.error(
                f"has a column {name!r} but none called {close[0]!r}",
                f"Rename it to {close[0]}, or to something unlike it if it is not that",
            )
    return others


def _parts(folder: pathlib.Path, cells: dict[str, str]) -> tuple[Part, ...]:
    picks: dict[pathlib.Path, dict[str, str]] = {}
    for kind in (*KINDS, *(key for key in cells if key.startswith(FURTHER))):
        if text := cells.get(kind):
            path, pick = split_pick(text, folder)
            if "\\" in text and not os.path.exists(path):  # written on Windows
                path, pick = split_pick(text.replace("\\", "/"), folder)
            picks.setdefault(path, {})[kind] = pick
    return tuple(Part(path, kinds) for path, kinds in picks.items())
