"""`predict`: from files to each night's hypnogram, picture and sleep measures."""

import dataclasses
import itertools
import logging
import os
from collections.abc import Iterator, Sequence
from typing import Any

from stagejax.data.sources import list_sources
from stagejax.errors import InputError
from stagejax.evaluation.nights import night_path
from stagejax.readers import Entry
from stagejax.readers.periods import select_period, split_days
from stagejax.recording import Recording
from stagejax.report.night_files import EDF_SUFFIX, write_night
from stagejax.runs.run import Run
from stagejax.system.bars import progress_bar
from stagejax.system.paths import Path, PathLike, as_path

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Predicted:
    """For each night its sleep measures, or the reason why it was refused."""

    path: Path
    measures: dict[str, dict[str, float]]
    refused: dict[str, str]

    def __str__(self) -> str:
        lines = [
            f"{name}: {night['total_sleep_min']:.0f} min asleep, "
            f"efficiency {night['sleep_efficiency_percent']:.0f}%"
            for name, night in self.measures.items()
        ]
        return "\n".join([*lines, f"written to {self.path}"])


def predict_files(
    run: Run,
    sources: Sequence[PathLike],
    out: PathLike,
    *,
    start: str | None = None,
    end: str | None = None,
    per_day: bool = False,
    picture: bool = True,
    edf: bool = False,
    **options: Any,
) -> Predicted:
    """Scores every recording in `sources`. One that cannot be scored costs only itself."""
    folder, entries = as_path(out), list_sources(sources, **options)
    _protect_sources(folder, entries, edf)
    predicted = Predicted(folder, {}, {})
    for entry in progress_bar(entries, "predict", "recording", disable=len(entries) == 1):
        try:
            nights = list(_nights(entry, run, start, end, per_day))
        except InputError as error:
            predicted.refused[entry.recording] = str(error)
            continue
        for night in nights:
            try:
                prediction = run.predict(night)
            except InputError as error:
                predicted.refused[night.name] = str(error)
                continue
            for warning in prediction.warnings:
                logger.warning("%s: %s", night.name, warning)
            predicted.measures[night.name] = write_night(
                folder,
                night.name,
                prediction,
                reference=night.hypnogram,
                subject=entry.subject,
                cohort=entry.cohort,
                picture=picture,
                edf=edf,
            )
    return predicted


def _nights(
    entry: Entry, run: Run, start: str | None, end: str | None, per_day: bool
) -> Iterator[Recording]:
    recording = dataclasses.replace(entry.read(kinds=run.signal_kinds), name=entry.recording)
    for warning in recording.warnings:
        logger.warning("%s: %s", entry.recording, warning)
    for part in split_days(recording) if per_day else [recording]:
        try:
            yield select_period(part, start, end)
        except InputError as error:
            if not per_day:
                raise
            logger.warning("%s is left out: %s", part.name, error.cause)


def _protect_sources(folder: Path, entries: Sequence[Entry], edf: bool) -> None:
    """`night.csv` scored into its own folder would be replaced by its prediction."""
    sources = {os.path.realpath(file) for entry in entries for file in entry.files}
    for entry, suffix in itertools.product(entries, (".csv", EDF_SUFFIX) if edf else (".csv",)):
        if os.path.realpath(target := night_path(folder, entry.recording, suffix)) in sources:
            raise InputError(target, "is an input and would be overwritten", "Give another --out")
