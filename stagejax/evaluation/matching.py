"""Finds the scorings in two sources, and which of them are of the same night."""

import dataclasses
import functools
import logging
import os
import pathlib
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from stagejax.errors import InputError, some_of
from stagejax.evaluation.nights import MEASURES_SUFFIX, load_night
from stagejax.evaluation.prediction_files import is_prediction
from stagejax.evaluation.results import outdated_notice
from stagejax.features import Prediction
from stagejax.readers import Entry, ReadOptions, cohorts, list_recordings, read_hypnogram
from stagejax.readers.cohorts.manifest import open_manifest
from stagejax.readers.parsing.clocks import localize
from stagejax.readers.parsing.selection import Several
from stagejax.readers.parsing.source import Source as File
from stagejax.readers.parsing.source import split_pick
from stagejax.readers.scorings.nights import night_date, split_nights
from stagejax.stages import Hypnogram
from stagejax.system.paths import Path, PathLike, as_path, is_local, read_json

logger = logging.getLogger(__name__)

Source = Hypnogram | Prediction | PathLike
Options = Mapping[str, Any]
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclasses.dataclass(frozen=True)
class Scoring:
    source: str
    stages: Hypnogram | Prediction
    subject: str = ""
    cohort: str = ""


Reader = Callable[[], Scoring]


def match_sources(
    reference: Source, other: Source, options: Options, other_options: Options
) -> tuple[dict[str, tuple[Reader, Reader]], list[str]]:
    """A reader for each side of each shared night, and warnings of the nights without a partner."""
    (first, one_first), (second, one_second) = (
        _list(reference, options),
        _list(other, other_options),
    )
    if one_first and one_second:
        (name, read_first), (_, read_second) = *first.items(), *second.items()
        return {name: (read_first, read_second)}, []

    if one_first != one_second and any(map(_DATE.fullmatch, second if one_first else first)):
        # One scoring against years of a tracker's: the dates say which nights are meant.
        first, second = (_by_date(first), second) if one_first else (first, _by_date(second))

    # The plainest reading of the names that pairs the most nights.
    namings = [(a, b) for a in _namings(first) for b in _namings(second)]
    left, right = max(namings, key=lambda pair: len(pair[0].keys() & pair[1].keys()))
    matches = {key: (first[left[key]], second[right[key]]) for key in left if key in right}
    if not matches:
        raise InputError(
            other if isinstance(other, str | os.PathLike) else "the other scoring",
            f"names its nights ({some_of(second)}) unlike the reference ({some_of(first)})",
            "Give a night the same name on both sides, or compare two files",
        )
    warnings = []
    for side, names in (("reference", left), ("other", right)):
        alone = [name for key, name in names.items() if key not in matches]
        if alone and not (one_first or one_second):
            warnings.append(f"only the {side} side has {some_of(alone)}")
    return matches, warnings


def _list(source: Source, options: Options) -> tuple[dict[str, Reader], bool]:
    """Readers by name, and whether the source is a single scoring."""
    if isinstance(source, Hypnogram | Prediction):
        return {"night": functools.partial(Scoring, "the scoring", source)}, True
    path = as_path(source)
    if is_local(path) and not split_pick(os.fspath(path))[0].exists():
        raise InputError(source, "does not exist", "Check the path")
    if entries := _entries(path, options):
        return {entry.recording: functools.partial(_read_entry, entry) for entry in entries}, False
    if not path.is_dir():
        try:
            scoring = _read_file(path, options)
        except Several as several:
            return _parts(path, options, several), False
        return {path.stem: lambda: scoring}, True
    if (path / "results.json").exists() and (path / "predictions").is_dir():
        path = path / "predictions"
    if path.name == "predictions" and (notice := outdated_notice(path)):
        logger.warning("%s: %s", source, notice)
    files = sorted(p for p in path.iterdir() if not p.name.startswith(".") and not p.is_dir())
    # Beside predictions lie their pictures and measures, which are no scorings.
    predictions = [file for file in files if file.suffix == ".csv" and is_prediction(file)]
    by_name: dict[str, list[Path]] = {}
    for file in predictions or files:
        by_name.setdefault(_recording_name(file) if predictions else file.stem, []).append(file)
    if not by_name:
        raise InputError(path, "holds no files", "Give a folder of scorings")
    return {
        name: functools.partial(_read_one, same, options) for name, same in by_name.items()
    }, False


def _parts(path: Path, options: Options, several: Several) -> dict[str, Reader]:
    """The people in one file, or the nights in years of it, by their names or dates."""
    readers: dict[str, Reader] = {}
    for value in several.values:
        chosen = {**options, several.option: value}
        readers[value.replace("/", "_")] = functools.partial(_read_file, path, chosen)
    return readers


def _by_date(single: dict[str, Reader]) -> dict[str, Reader]:
    scoring = next(iter(single.values()))()
    stages = scoring.stages
    nights = split_nights(stages.hypnogram if isinstance(stages, Prediction) else stages)
    return {date: lambda: scoring for night in nights if (date := night_date(night))} or single


def _entries(path: Path, options: Options) -> list[Entry]:
    """The recordings of a manifest or a cohort's folder, and none of anything else."""
    if not is_local(path):
        return []
    local, settings = pathlib.Path(path), ReadOptions(**options)
    manifest = local / "manifest.csv" if local.is_dir() else local
    if manifest.is_file() and open_manifest(File(manifest, options=settings)):
        return list_recordings(manifest, **options)
    return cohorts.recognise(local, settings) if local.is_dir() else []


def _read_entry(entry: Entry) -> Scoring:
    recording = entry.read(kinds=())
    if recording.hypnogram is None:
        raise InputError(entry.recording, "has no scoring", "Name one in the manifest's stages")
    stages = dataclasses.replace(
        recording.hypnogram, start=recording.start, warnings=recording.warnings
    )
    return Scoring(entry.recording, stages, entry.subject, entry.cohort)


def _recording_name(prediction: Path) -> str:
    """A name that is unfit for a file was changed on the way there."""
    beside = prediction.parent / (prediction.stem + MEASURES_SUFFIX)
    return (
        read_json(beside).get("recording", prediction.stem) if beside.exists() else prediction.stem
    )


def _read_file(path: Path, options: Options) -> Scoring:
    if is_prediction(path):
        night = load_night(path)
        start = night.prediction.start
        start = start and localize(start, ReadOptions(**options).zone)
        prediction = dataclasses.replace(night.prediction, start=start)
        return Scoring(str(path), prediction, night.subject, night.cohort)
    subject = (options.get("only_person") or "").partition("/")[0]
    if not subject and options.get("only_period"):  # every night of a tracker is its owner's
        subject = path.stem
    return Scoring(str(path), read_hypnogram(path, **options), subject)


def _read_one(paths: list[Path], options: Options) -> Scoring:
    """The one scoring among files of one name, such as `night.edf` and `night.xml`."""
    found, errors = [], []
    for path in paths:
        try:
            found.append(_read_file(path, options))
        except InputError as error:
            errors.append(error)
    if len(found) > 1:
        raise InputError(
            found[0].source, f"and {found[1].source} both score that night", "Move one of them away"
        )
    if not found:
        raise errors[0]
    return found[0]


def _namings(names: Iterable[str]) -> list[dict[str, str]]:
    """Maps from key to name: the names themselves, then less each word that all of them end in.

    Such a word says whose scoring it is, as in `s1_psg` and `s1_fitbit`. One with a digit may say
    which night it is, and stays.
    """
    namings = [{name: name for name in names}]
    while True:
        words = [re.search(r"(?<=.)[-_. ][^\W\d_]+$", key) for key in namings[-1]]
        endings = {word and word.group() for word in words}
        if len(endings) != 1 or not (ending := endings.pop()):
            return namings
        namings.append({key.removesuffix(ending): name for key, name in namings[-1].items()})
