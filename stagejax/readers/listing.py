"""From whatever a user points at to the recordings in it."""

import collections
import dataclasses
import logging
import os
import pathlib
import re
from collections.abc import Iterable
from typing import Any

from stagejax.errors import InputError
from stagejax.readers import cohorts, formats
from stagejax.readers.assembly import Part
from stagejax.readers.cohorts.manifest import open_manifest, read_manifest
from stagejax.readers.entries import Entry
from stagejax.readers.files import recording_name
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import PERSON, Several
from stagejax.readers.parsing.source import STAGES, UNKNOWN, Source, split_pick
from stagejax.recording import Recording
from stagejax.system.paths import PathLike

_logger = logging.getLogger(__name__)
_SCORING_NAME = re.compile(
    r"[-_. ]*(hypnogram|hypno|stages?|staging|scoring|labels?|events|annotations?|nsrr|profusion)$"
    r"|[-_. ]+(hyp|sleep(scoring|stages?))$|\.edf$",
    re.IGNORECASE,
)
_NOT_DATA = re.compile(
    r"readme|licen[cs]e|sha\d+sums|changelog|(notes|participants|subjects|folds|splits)\.",
    re.IGNORECASE,
)


def read_recording(
    path: PathLike, *, kinds: Iterable[str] | None = None, **options: Any
) -> Recording:
    """The signals in one file, with its scoring if it holds one.

    Args:
        path: A file, or the folder of one device's export. `night.edf#Pleth` picks a channel.
        kinds: Read only these of ppg, acc, counts, hr and beats, where the file has them.
            `#SpO2` reads the channel of that name into the recording's `channels`.
        **options: Fields of `ReadOptions`, such as `rate_hz` for a table without times.
    """
    return _single(*split_pick(os.fspath(path)), ReadOptions(**options)).read(kinds)


def list_recordings(source: PathLike, **options: Any) -> list[Entry]:
    """The recordings of a manifest, a cohort's folder, a folder of recordings, or one file.

    No signal is read, so a file that is missing or damaged fails later, in `Entry.read`.
    """
    settings = ReadOptions(**options)
    path, pick = split_pick(os.fspath(source))
    if not os.path.exists(path):
        raise InputError(path, "does not exist", "Check the path")
    path = path.absolute()
    if path.is_dir() and not formats.export_in_folder(Source(path)):
        if not (path / "manifest.csv").is_file():
            return cohorts.recognise(path, settings) or _plain_folder(path, pick, settings)
        path /= "manifest.csv"
    if path.is_file() and (table := open_manifest(Source(path, options=settings))):
        return read_manifest(table)
    return [_single(path, pick, settings)]


def parts_of(entry: Entry, several: Several) -> list[Entry]:
    """An entry for each person, or each night, of the file that `several` was raised of."""
    parts = []
    for value in several.values:
        changes: dict[str, Any] = {several.option: value}
        part = dataclasses.replace(entry, options=dataclasses.replace(entry.options, **changes))
        if several.option == PERSON:
            name = f"{entry.recording}_{value.replace('/', '_')}"
            part = dataclasses.replace(part, recording=name, subject=value.partition("/")[0])
        parts.append(part)
    return parts


def _single(path: pathlib.Path, pick: str, options: ReadOptions) -> Entry:
    name = recording_name(path)
    return Entry(name, name, (Part(path, {UNKNOWN: pick} if pick else {}),), options=options)


def _plain_folder(folder: pathlib.Path, pick: str, options: ReadOptions) -> list[Entry]:
    """Every recording below `folder`, each with the scoring that shares its name."""
    signals, scorings = [], collections.defaultdict(list)
    for path in _candidates(folder):
        if formats.is_scoring(Source(path, options=options)):
            if not _is_prediction(path):
                scorings[_night(path)].append(path)
        elif path.suffix.lower() != ".json":  # the others are sidecars
            signals.append(path)
    if not signals:
        raise InputError(
            folder,
            "holds no manifest.csv, no cohort that stagejax recognises, and no recordings",
            "Point at the folder with the recordings, or list them in a manifest",
        )
    stems = collections.Counter(map(recording_name, signals))
    nights = collections.Counter(map(_night, signals))
    entries = []
    for path in signals:
        entry = _single(path, pick, options)
        if stems[entry.recording] > 1:
            name = "_".join(path.relative_to(folder).parts)
            entry = dataclasses.replace(entry, recording=name, subject=name)
        found = scorings.get(_night(path), [])
        if nights[_night(path)] > 1 or len(found) > 1:
            found = [scoring for scoring in found if scoring.parent == path.parent]
        if len(found) > 1:
            _logger.warning("%s has several scorings, so none is used; write a manifest", path)
        elif found:
            entry = dataclasses.replace(entry, parts=(*entry.parts, Part(found[0], {STAGES: ""})))
        entries.append(entry)
    return entries


def _is_prediction(path: pathlib.Path) -> bool:
    """Whether `predict` wrote this scoring, which must not pass for a reference."""
    table = path.with_name(path.name.replace(".hypnogram.edf", ".csv"))
    return table.is_file() and b"stage,p_wake" in Source(table).head(100)


def _night(path: pathlib.Path) -> str:
    name = _SCORING_NAME.sub("", recording_name(path))
    return re.sub(r"[-_. ]+(psg|signals?)$", "", name.lower())


def _candidates(folder: pathlib.Path) -> list[pathlib.Path]:
    found = []
    for path in cohorts.walk(folder):
        if path.suffix == ".avro" or formats.is_empatica_folder(path.parent):
            found.append(path.parent)
        elif formats.has_known_suffix(path) and not _NOT_DATA.match(path.name):
            found.append(path)
    segments = {segment for path in found if path.suffix == ".hea" for segment in _segments(path)}
    return [path for path in dict.fromkeys(found) if path not in segments]


def _segments(header: pathlib.Path) -> list[pathlib.Path]:
    """The headers that are only parts of this WFDB record."""
    text = Source(header).head(2**20).decode(errors="replace")
    names = re.findall(r"^([\w-]+)[ \t]+\d+\s*$", text, re.MULTILINE)
    return [header.with_name(f"{name}.hea") for name in names if name != header.stem]
