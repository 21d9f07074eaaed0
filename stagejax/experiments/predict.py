"""`predict`: from files to each night's hypnogram, picture and sleep measures."""

import dataclasses
import itertools
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from stagejax.data.sources import list_sources
from stagejax.errors import BrokenPart, InputError
from stagejax.evaluation.nights import Night, night_path
from stagejax.features import Prediction
from stagejax.readers import Entry
from stagejax.readers.parsing.selection import Several
from stagejax.readers.periods import narrowed, select_period, split_days
from stagejax.recording import Recording
from stagejax.report.night_files import EDF_SUFFIX, write_night
from stagejax.runs.loading import load_run
from stagejax.runs.run import Run
from stagejax.system.bars import progress_bar
from stagejax.system.paths import Path, PathLike, as_path

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Predicted:
    """For each night its prediction and sleep measures, or the reason why it was refused."""

    path: Path | None
    predictions: dict[str, Prediction]
    measures: dict[str, dict[str, float]]
    refused: dict[str, str]

    def to_frame(self, by: Literal["epoch", "night"] = "epoch") -> "pd.DataFrame":
        """A row for each epoch with its probabilities, or for each night with its measures."""
        import pandas as pd

        if by not in ("epoch", "night"):
            raise InputError("by", f"cannot be {by!r}", "Choose epoch or night")
        if by == "night" or not self.predictions:
            return pd.DataFrame([{"recording": name, **x} for name, x in self.measures.items()])
        frames = {name: prediction.to_frame() for name, prediction in self.predictions.items()}
        return pd.concat(frames, names=["recording"]).reset_index(0).reset_index(drop=True)

    def __str__(self) -> str:
        lines = [
            f"{name}: {night['total_sleep_min']:.0f} min asleep, "
            f"efficiency {night['sleep_efficiency_percent']:.0f}%"
            for name, night in self.measures.items()
        ]
        return "\n".join([*lines, f"written to {self.path}"] if self.path else lines)


def predict(
    sources: PathLike | Sequence[PathLike],
    model: PathLike | Run | None = None,
    out: PathLike | None = None,
    *,
    step: int | str = "best",
    overrides: Mapping[str, Any] | None = None,
    devices: int | None = None,
    trust_code: bool = False,
    start: str | None = None,
    end: str | None = None,
    per_day: bool = False,
    picture: bool = True,
    edf: bool = False,
    **options: Any,
) -> Predicted:
    """Scores every recording in `sources`. One that cannot be scored costs only itself.

    Args:
        sources: Recordings, manifests or cohort folders.
        model: A run or an export; by default the shipped model.
        out: A folder for each night's files. Without one, nothing is written.
        step: With `devices` and `trust_code`, how to load a `model` that is a path; see `load_run`.
        overrides: Settings for scoring, such as `{"evaluate.overlap": 0.5}`.
        start: With `end`: seconds, a clock time, or a date and time.
        per_day: One result a day, from noon to noon.
        **options: How to read the files; see `read_recording`.
    """
    if not isinstance(model, Run):
        model = load_run(model, step, devices=devices, trust_code=trust_code)
    run, folder = model.with_settings(overrides or {}), None if out is None else as_path(out)
    named = [sources] if isinstance(sources, str | os.PathLike) else sources
    entries = list_sources(named, **options)
    if folder is not None:
        _protect_sources(folder, entries, edf)
    predicted = Predicted(folder, {}, {}, {})
    listed = progress_bar(entries, "predict", "recording", disable=len(entries) == 1)
    for entry, nights in (pair for e in listed for pair in _parts(e, run, start, end, per_day)):
        if isinstance(nights, InputError):
            period = entry.options.only_period if per_day else None
            name = f"{entry.recording}_{period}" if period else entry.recording
            predicted.refused[name] = str(nights)
            continue
        for night in nights:
            try:
                prediction = run.predict(night)
            except BrokenPart:
                raise
            except InputError as error:
                predicted.refused[night.name] = str(error)
                continue
            for warning in prediction.warnings:
                logger.warning("%s: %s", night.name, warning)
            predicted.predictions[night.name] = prediction
            if folder is None:
                scored = Night(night.name, entry.subject, entry.cohort, night.hypnogram, prediction)
                predicted.measures[night.name] = scored.measures()
                continue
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


def _parts(
    entry: Entry, run: Run, start: str | None, end: str | None, per_day: bool
) -> Iterator[tuple[Entry, list[Recording] | InputError]]:
    """The nights to score, or the refusal, of each person and period that `entry` holds."""
    try:
        try:
            yield entry, list(_nights(entry, run, start, end, per_day))
        except Several as several:
            for part in narrowed(entry, several, start, end, per_day):
                yield from _parts(part, run, start, end, per_day)
    except InputError as error:
        yield entry, error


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
