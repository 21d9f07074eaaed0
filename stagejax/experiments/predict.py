"""`predict`: from files to each night's hypnogram, picture and sleep measures."""

import dataclasses
import itertools
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from stagejax.data.sources import list_sources
from stagejax.days.outline import Outline, Span
from stagejax.errors import BrokenPart, InputError
from stagejax.evaluation.days import joined_days, night_table, period_rows, periods_of, regularity
from stagejax.evaluation.nights import Night, night_path
from stagejax.features import Prediction, SleepPeriod
from stagejax.readers import Entry
from stagejax.readers.diary import Diary
from stagejax.readers.parsing.selection import Several
from stagejax.readers.periods import narrowed, select_period, split_days
from stagejax.recording import Recording
from stagejax.report.night_files import EDF_SUFFIX, NIGHTS_SUFFIX, write_days, write_night
from stagejax.report.night_text import format_predictions
from stagejax.runs.loading import load_run
from stagejax.runs.run import Run
from stagejax.runs.whole_days import finds_sleep, score_recording
from stagejax.system.bars import progress_bar
from stagejax.system.paths import Path, PathLike, as_path

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Predicted:
    """For each recording its prediction and sleep measures, or the reason why it was refused.

    Attributes:
        nights: For each recording that is more than one night, a row for each main sleep.
        regularity: For the same recordings, how alike their days are.
    """

    path: Path | None
    predictions: dict[str, Prediction]
    measures: dict[str, dict[str, float]]
    refused: dict[str, str]
    nights: dict[str, list[dict[str, Any]]] = dataclasses.field(default_factory=dict)
    regularity: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)

    def to_frame(self, by: Literal["epoch", "night", "period"] = "epoch") -> "pd.DataFrame":
        """A row for each epoch with its probabilities, or with the measures of each recording
        ("night") or of each of its sleep periods."""
        import pandas as pd

        if by not in ("epoch", "night", "period"):
            raise InputError("by", f"cannot be {by!r}", "Choose epoch, night or period")
        if by == "period":
            found = self.predictions.items()
            return pd.DataFrame(
                [{"recording": n, **row} for n, p in found for row in period_rows(p)]
            )
        if by == "night" or not self.predictions:
            return pd.DataFrame([{"recording": name, **x} for name, x in self.measures.items()])
        frames = {name: prediction.to_frame() for name, prediction in self.predictions.items()}
        return pd.concat(frames, names=["recording"]).reset_index(0).reset_index(drop=True)

    def __str__(self) -> str:
        lines = format_predictions(self.predictions, self.measures, self.regularity)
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
    diary: PathLike | None = None,
    find_sleep: bool | None = None,
    picture: bool = True,
    edf: bool = False,
    **options: Any,
) -> Predicted:
    """Scores every recording in `sources`. One that cannot be scored costs only itself.

    Args:
        sources: Recordings, manifests or cohort folders.
        model: A run, an export or a shipped model's name; by default "wrist".
        out: A folder for each night's files. Without one, nothing is written.
        step: With `devices` and `trust_code`, how to load a `model` that is a path; see `load_run`.
        overrides: Settings for scoring, such as `{"evaluate.overlap": 0.5}`.
        start: With `end`: seconds, a clock time, or a date and time.
        per_day: One result a day, from noon to noon.
        diary: A table of times in bed, which takes the place of the search for sleep.
        find_sleep: See `Run.predict`. Unset, 14 hours or less from `start` to `end` are one night.
        **options: How to read the files; see `read_recording`.
    """
    if not isinstance(model, Run):
        model = load_run(model, step, devices=devices, trust_code=trust_code)
    run, folder = model.with_settings(overrides or {}), None if out is None else as_path(out)
    named = [sources] if isinstance(sources, str | os.PathLike) else sources
    entries = list_sources(named, **options)
    if folder is not None:
        _protect_sources(folder, entries, edf, diary)
    request = _Request(
        run, start, end, per_day, None if diary is None else Diary(diary), find_sleep
    )
    predicted = Predicted(folder, {}, {}, {})
    for listed in progress_bar(entries, "predict", "recording", disable=len(entries) == 1):
        days: dict[str, list[Prediction]] = {}
        said: set[tuple[str, str]] = set()
        for entry, night in request.nights(listed, predicted.refused):
            name, prediction = night.recording, night.prediction
            # The days that one prediction was split into all have its warnings.
            about = entry.recording if prediction.periods is not None else name
            for warning in (text for text in prediction.warnings if (about, text) not in said):
                logger.warning("%s: %s", about, warning)
                said.add((about, warning))
            predicted.predictions[name], predicted.measures[name] = prediction, night.measures()
            days.setdefault(entry.recording, []).append(prediction)
            if folder is not None:
                who = {"subject": night.subject, "cohort": night.cohort}
                write_night(
                    folder,
                    name,
                    prediction,
                    reference=night.reference,
                    weights=run.weights,
                    picture=picture,
                    edf=edf,
                    **who,
                )
        for name, parts in days.items():
            if (whole := _as_days(parts)) is not None:
                predicted.nights[name] = night_table(whole)
                predicted.regularity[name] = regularity(whole)
            if folder is not None:
                write_days(folder, name, whole)
    return predicted


@dataclasses.dataclass(frozen=True)
class _Request:
    """Which parts of each recording to score, and with what."""

    run: Run
    start: str | None
    end: str | None
    per_day: bool
    diary: Diary | None
    find_sleep: bool | None

    def __post_init__(self) -> None:
        if self.diary and self.find_sleep:
            raise InputError("--find-sleep", "contradicts --diary", "Give one of them")

    def nights(self, entry: Entry, refused: dict[str, str]) -> Iterator[tuple[Entry, Night]]:
        """Those of each person and period that `entry` holds. The rest go into `refused`."""
        period = entry.options.only_period if self.per_day else None
        try:
            try:
                outline = Outline.read(entry, self.run.signal_kinds)
            except Several as several:
                for narrower in narrowed(entry, several, self.start, self.end, self.per_day):
                    yield from self.nights(narrower, refused)
                return
            for warning in outline.recording.warnings:
                logger.warning("%s: %s", entry.recording, warning)
            spans = self.diary.spans(outline.recording, entry.subject) if self.diary else []
            for part, prediction in self._scored(outline, spans, refused):
                for warning in part.warnings[len(outline.recording.warnings) :]:
                    logger.warning("%s: %s", part.name, warning)
                yield (
                    entry,
                    Night(part.name, entry.subject, entry.cohort, part.hypnogram, prediction),
                )
        except BrokenPart:
            raise
        except InputError as error:
            refused[f"{entry.recording}_{period}" if period else entry.recording] = str(error)

    def _scored(
        self, outline: Outline, diary: list[Span], refused: dict[str, str]
    ) -> Iterator[tuple[Recording, Prediction]]:
        whole, chosen = outline.recording, not (self.start is None and self.end is None)
        days = split_days(whole) if self.per_day else [whole]
        if self.per_day and not chosen and (diary or finds_sleep(self.run, whole, self.find_sleep)):
            yield from _by_day(days, score_recording(self.run, outline, True, diary))
            return
        for day in days:
            try:
                part = select_period(day, self.start, self.end)
            except InputError as error:
                if not self.per_day:
                    raise
                logger.warning("%s is left out: %s", day.name, error.cause)
                continue
            finding = finds_sleep(self.run, part, self.find_sleep, chosen)
            try:
                yield part, score_recording(self.run, outline.within(part), finding, diary)
            except BrokenPart:
                raise
            except InputError as error:
                refused[part.name] = str(error)


def _by_day(days: list[Recording], whole: Prediction) -> Iterator[tuple[Recording, Prediction]]:
    """A sleep that runs over noon goes, uncut, with the day that has more of it."""

    def moved(noon_s: float) -> float:
        for period in whole.periods or ():
            if period.onset_s < noon_s < period.end_s:
                return min(period.onset_s, period.end_s, key=lambda edge_s: abs(edge_s - noon_s))
        return noon_s

    for day in days:
        part = whole.between(moved(day.grid.onset_s), moved(day.grid.end_s))
        if len(part.probabilities):
            yield day, part


def _as_days(parts: list[Prediction]) -> Prediction | None:
    """Joined, unless they are no more than one night."""
    only = parts[0]
    is_night = len(parts) == 1 and periods_of(only) == (SleepPeriod(only.onset_s, only.end_s),)
    return None if is_night else joined_days(parts)


def _protect_sources(
    folder: Path, entries: Sequence[Entry], edf: bool, diary: PathLike | None
) -> None:
    """`night.csv` scored into its own folder would be replaced by its prediction."""
    sources = {os.path.realpath(file) for entry in entries for file in entry.files}
    sources |= {os.path.realpath(diary)} if diary else set()
    suffixes = (".csv", NIGHTS_SUFFIX, EDF_SUFFIX)[: 2 + edf]
    for entry, suffix in itertools.product(entries, suffixes):
        if os.path.realpath(target := night_path(folder, entry.recording, suffix)) in sources:
            raise InputError(target, "is an input and would be overwritten", "Give another --out")
