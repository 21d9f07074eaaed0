"""Scores a recording of any length: each sleep period by itself, and the rest as wake."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from stagejax.days.finder import LONGEST_NIGHT_MIN, Finder, Found, with_mains
from stagejax.days.minutes import Minutes
from stagejax.days.outline import Outline, Span
from stagejax.days.rules import by_rule, rule_name
from stagejax.days.wear import blanked, worn
from stagejax.errors import BrokenPart, InputError
from stagejax.features import Prediction, SleepPeriod
from stagejax.readers.periods import shown
from stagejax.readers.pieces import WHOLE_S
from stagejax.recording import SIGNAL_KINDS, EpochGrid, Recording
from stagejax.runs.cautions import cautions
from stagejax.runs.expected import expected_agreement
from stagejax.signals import counts, pulses
from stagejax.signals.gaps import runs
from stagejax.stages import EPOCH_S

if TYPE_CHECKING:
    from stagejax.runs.run import Run

_NEED_ONLY_SLOW_SIGNALS = {"watch_hr", "wrist_hr", "watch_counts", "watch_any_counts"}
_EPOCHS_A_MINUTE = 2


def finds_sleep(run: "Run", recording: Recording, wish: bool | None, chosen: bool = False) -> bool:
    """Unless it is too long for one, a night is what the user has `chosen` or gives their model."""
    if wish is None:
        is_long = recording.grid.epochs > _EPOCHS_A_MINUTE * LONGEST_NIGHT_MIN
        wish = (is_long and not run.is_rule) or (run.config.predict.whole_days and not chosen)
    return wish and not recording.signals.keys().isdisjoint(SIGNAL_KINDS)


def score_recording(
    run: "Run",
    outline: Outline,
    find_sleep: bool | None,
    diary: Sequence[Span] = (),
    finder: Finder | None = None,
) -> Prediction:
    """The times in bed of a `diary` take the place of the search."""
    recording, grid = outline.recording, outline.recording.grid
    searching = not diary and finds_sleep(run, recording, find_sleep)
    if not ((searching or diary or run.config.predict.whole_days) and grid.epochs):
        return _as_one_night(run, outline)
    minutes, idle = worn(Minutes.of(outline.slow, grid))
    if not (minutes.recorded.any() or diary or _is_readable(recording)):
        return _as_one_night(run, outline)  # its refusal says what is lacking
    found = [Found(0, len(minutes), main=True)] if minutes.recorded.any() else []
    if searching:
        found = (finder or Finder.shipped()).find(minutes)
    elif diary:
        edges = np.rint((np.array(diary) - grid.onset_s) / 60).clip(0, len(minutes)).astype(int)
        found = with_mains([Found(a, b, main=False) for a, b in edges.tolist() if a < b])
    parts = [slice(_EPOCHS_A_MINUTE * f.first, _EPOCHS_A_MINUTE * f.last) for f in found]
    periods = tuple(SleepPeriod(*_span(grid, f.first, f.last), f.main) for f in found)

    slow = blanked(outline.slow, grid.onset_s, minutes)
    by_counts = run.config.predict.whole_days and _has_only_other_counts(outline, minutes)
    staged = _by_rule(slow, grid) if by_counts else _by_model(run, outline, slow, periods)
    probabilities = np.full_like(staged.probabilities, np.nan)
    probabilities[_of_epochs(minutes.recorded, grid)] = np.eye(staged.classes)[0]
    for part in parts:
        probabilities[part] = staged.probabilities[part]
    probabilities[_of_epochs(idle, grid)] = np.nan

    whole = Prediction(probabilities, grid.onset_s, recording.start, expected=staged.expected)
    notes = [*_notes(recording, minutes, idle, found), *staged.warnings]
    if periods == (SleepPeriod(grid.onset_s, grid.end_s),) and not by_counts:
        notes += cautions(recording, whole, run.config, is_found=searching)
    return dataclasses.replace(
        whole, warnings=tuple(dict.fromkeys(notes)), periods=periods if searching or diary else None
    )


def _as_one_night(run: "Run", outline: Outline) -> Prediction:
    night = outline.recording
    if outline.pieces:
        (night,) = outline.raw([(night.grid.onset_s, night.end_s)])
    prediction = run.stage(night)
    warnings = (*prediction.warnings, *cautions(night, prediction, run.config))
    return dataclasses.replace(prediction, start=night.start, warnings=warnings)


def _by_model(
    run: "Run", outline: Outline, slow: Recording, periods: Sequence[SleepPeriod]
) -> Prediction:
    """Unscored outside the periods. One that the model cannot score costs only itself."""
    grid = outline.recording.grid
    probabilities = np.full((grid.epochs, run.config.classes), np.nan, np.float32)
    spans = [span for period in periods for span in _days_of(period)]
    nights = _slow_parts(slow, spans) if _is_served(run, outline) else outline.raw(spans)
    warnings: list[str] = []
    refusals = []
    for span, night in zip(spans, nights, strict=True):
        try:
            staged = run.stage(night)
        except BrokenPart:
            raise
        except InputError as error:
            refusals.append(error)
            warnings.append(f"its sleep {_when(slow, span)} is unscored, as it {error.cause}")
            continue
        first, last = (round((s - grid.onset_s) / EPOCH_S) for s in span)
        probabilities[first:last] = staged.on_grid(span[0], last - first)
        warnings += staged.warnings
    if spans and len(refusals) == len(spans) and not run.config.predict.whole_days:
        raise refusals[0]
    expected = ""
    if spans:
        expected = expected_agreement(
            run.path, slow.between(*max(spans, key=lambda s: s[1] - s[0]))
        )
    return Prediction(probabilities, warnings=tuple(warnings), expected=expected)


def _by_rule(slow: Recording, grid: EpochGrid) -> Prediction:
    assert slow.counts is not None
    expected = (
        f"sleep and wake only, by {rule_name(slow.counts)}; expect it to find most sleep, and to "
        "take much quiet wake for sleep"
    )
    return Prediction(by_rule(slow.counts, grid), expected=expected)


def _days_of(period: SleepPeriod) -> Iterator[Span]:
    """Nobody sleeps for days, but a recording may look so, and must still fit in memory."""
    epochs = round((period.end_s - period.onset_s) / EPOCH_S)
    edges = np.linspace(0, epochs, 2 + int((period.end_s - period.onset_s) // WHOLE_S)).round()
    return itertools.pairwise((period.onset_s + EPOCH_S * edges).tolist())


def _slow_parts(slow: Recording, spans: Sequence[Span]) -> Iterator[Recording]:
    return (dataclasses.replace(slow.between(*span), begin_s=span[0]) for span in spans)


def _is_served(run: "Run", outline: Outline) -> bool:
    """Whether the slow signals give the model all that the raw ones would."""
    inputs, recording = set(run.config.frontend.inputs), outline.recording
    is_single = run.info.kind != "ensemble"
    return (
        is_single and inputs <= _NEED_ONLY_SLOW_SIGNALS and not (recording.counts and recording.acc)
    )


def _has_only_other_counts(outline: Outline, minutes: Minutes) -> bool:
    """Other than those that the network has learnt from."""
    found = outline.slow.counts
    if found is None or outline.recording.acc or np.isfinite(minutes.bpm).mean() > 0.05:
        return False
    return counts.scale_of(found) != "walch"


def _is_readable(recording: Recording) -> bool:
    """Whether it has a signal that would have shown a wearer, had there been one."""
    ppg, acc = recording.ppg, recording.acc
    return bool(
        recording.grid.epochs >= 20
        and (
            recording.hr
            or recording.counts
            or (ppg and ppg.rate_hz >= pulses.MIN_RATE_HZ)
            or (acc and acc.missing.all())
        )
    )


def _notes(
    recording: Recording, minutes: Minutes, idle: np.ndarray, found: Sequence[Found]
) -> Iterator[str]:
    grid = recording.grid
    if len(bouts := runs(idle)):
        first, last = max(bouts.tolist(), key=lambda run: run[1] - run[0])
        yield (
            f"it seems not worn for {idle.sum() / 60:.1f} h, which are unscored; "
            f"{'for longest ' * (len(bouts) > 1)}{_when(recording, _span(grid, first, last))}"
        )
    if not minutes.recorded.any():
        yield "no sleep was found, as it shows neither a pulse nor movement: it seems not worn"
    elif not found:
        yield "no sleep was found; if it does hold some, give its times with --start and --end"
    for period in (period for period in found if period.doubtful):
        when = _when(recording, _span(grid, period.first, period.last))
        yield f"its sleep {when} is doubtful, and may be quiet rest or time off the wrist"


def _when(recording: Recording, span: Span) -> str:
    return f"from {shown(recording, span[0])} to {shown(recording, span[1])}"


def _span(grid: EpochGrid, first: int, last: int) -> Span:
    return grid.onset_s + 60 * first, min(grid.onset_s + 60 * last, grid.end_s)


def _of_epochs(of_minutes: np.ndarray, grid: EpochGrid) -> np.ndarray:
    return of_minutes.repeat(_EPOCHS_A_MINUTE)[: grid.epochs]
