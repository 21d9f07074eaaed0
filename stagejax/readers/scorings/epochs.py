"""Scored intervals of any length, in any order, turned into consecutive 30 s epochs."""

import collections
import datetime
import itertools
import math
from collections.abc import Sequence

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.text import fold
from stagejax.readers.parsing.vocabulary import (
    code_of,
    decode_stages,
    event_named,
    stage_among_events,
    stage_named,
    stages_in_coding,
)
from stagejax.readers.scorings.nights import DAY_GAP_S
from stagejax.stages import EPOCH_S, Event, Hypnogram, Stage

_SHORTEST_EPOCH_S = 20.0
_LONGEST_STAGE_S = 86_400.0
_LONGEST_SLEEP_S = 14 * 3600.0
_NOTHING = -2


def from_sequence(
    source: Source, labels: Sequence[str], coding: str | None = None, epoch_s: float = EPOCH_S
) -> Hypnogram:
    """From one label an epoch. The user's options override what the format says."""
    stage_of = decode_stages(source, labels, coding)
    epoch_s = source.options.epoch_s or epoch_s
    onsets_s = epoch_s * np.arange(len(labels))
    stages = [stage_of[label] for label in labels]
    return from_intervals(source, onsets_s, np.full(len(labels), epoch_s), stages)


def from_events(
    source: Source,
    onsets_s: np.ndarray,
    durations_s: np.ndarray,
    labels: Sequence[str],
    start: datetime.datetime | None = None,
) -> Hypnogram | None:
    """From a list of all kinds of events; None if no stage is among them."""
    long = durations_s >= _SHORTEST_EPOCH_S  # a short event with a number for a name is a trigger
    coded = [
        label
        for label, is_long in zip(labels, long, strict=True)
        if is_long and code_of(label) is not None
    ]
    stage_of = stages_in_coding(source.options.coding)
    if coded:
        spelt = [label for label in set(labels) if stage_among_events(label) is not None]
        stage_of |= {fold(x): stage for x, stage in decode_stages(source, coded + spelt).items()}
    named = [stage_of.get(fold(label), stage_among_events(label)) for label in labels]
    rows = [i for i, stage in enumerate(named) if stage is not None]
    stages = [stage for stage in named if stage is not None]
    if all(stage == Stage.UNSCORED for stage in stages):
        return None
    # Where nothing else marks wake or light sleep, these words are the stages and not notes.
    for word, stage, others in (
        ("awake", Stage.W, {Stage.W}),
        ("light", Stage.LIGHT, {Stage.N1, Stage.N2}),
    ):
        if not others & set(stages):
            found = [i for i, label in enumerate(labels) if fold(label) == word]
            found = [i for i in found if long[i] or not long[rows].any()]
            rows, stages = rows + found, stages + [stage] * len(found)
    events = respiratory_events(onsets_s, durations_s, labels)
    hypnogram = from_intervals(source, onsets_s[rows], durations_s[rows], stages, events, start)
    # An unknown event that fills whole epochs between the known stages is a stage too.
    epochs = (onsets_s - hypnogram.onset_s) / EPOCH_S
    with np.errstate(invalid="ignore"):
        in_step = long & (epochs % 1 == 0) & (durations_s % EPOCH_S == 0)
    uses = collections.Counter(itertools.compress(labels, in_step))
    for i in np.flatnonzero(in_step).tolist():
        known = named[i] is not None or stage_named(labels[i]) is not None or event_named(labels[i])
        if (
            not known
            and uses[labels[i]] > 2
            and hypnogram.on_grid(onsets_s[i], 1)[0] == Stage.UNSCORED
        ):
            raise source.error(
                f"{labels[i][:40]!r} fills epochs that have no stage, but is no known stage",
                f"Say what it is, like --coding '{labels[i][:40]}=N2', or =? for unscored",
            )
    return hypnogram


def merits(stages: np.ndarray, lengths_s: np.ndarray) -> np.ndarray:
    """What each bout adds to a source's claim to a night: staged sleep far outweighs the rest."""
    staged = (stages > Stage.W) & (stages != Stage.SLEEP)
    return np.fmax(lengths_s, 1.0) * np.where(staged, 100.0, 1.0)


def respiratory_events(
    onsets_s: np.ndarray, durations_s: np.ndarray, labels: Sequence[str]
) -> tuple[Event, ...] | None:
    """None if there are none: a list of stages says nothing about breathing."""
    events = [
        Event(float(onset_s), float(duration_s) if 0 < duration_s < math.inf else 0.0, kind)
        for onset_s, duration_s, label in zip(onsets_s, durations_s, labels, strict=True)
        if (kind := event_named(label)) and math.isfinite(onset_s)
    ]
    return tuple(sorted(events, key=lambda event: event.onset_s)) or None


def from_intervals(
    source: Source,
    onsets_s: np.ndarray,
    durations_s: np.ndarray,
    stages: Sequence[Stage] | np.ndarray,
    events: tuple[Event, ...] | None = None,
    start: datetime.datetime | None = None,
) -> Hypnogram:
    """Each epoch gets the stage that fills most of it. A duration of 0 or NaN is unstated."""
    if not len(onsets_s):
        raise source.error("holds no sleep stages", "Check that it is the scoring")
    if not np.isfinite(onsets_s).all() or (durations_s < 0).any():
        raise source.error("a stage has no onset, or a negative duration", "Mend that row")
    limits.check_span(source, float(np.ptp(onsets_s)))
    # Of two that begin together, the shorter is painted over the longer.
    order = np.lexsort((-np.nan_to_num(durations_s), onsets_s))
    order = order[_without_strays(source, onsets_s[order], durations_s[order])]
    onsets_s, codes = onsets_s[order], np.asarray(stages, np.int8)[order]
    limits.check_span(source, abs(float(onsets_s[0])))
    if (np.diff(onsets_s) == 0).sum() > max(2, 0.4 * len(onsets_s)) and not (
        np.diff(onsets_s) % 60
    ).any():
        raise source.error(
            "its stages share their times, which seem to have lost their seconds",
            "Export it again; a spreadsheet cuts times short when it saves them",
        )
    ends_s = onsets_s + _durations(source, onsets_s, durations_s[order], codes)
    limits.check_span(source, float(ends_s.max() - onsets_s[0]))

    first_s = _first_epoch_s(float(onsets_s[0]), onsets_s[codes != Stage.UNSCORED])
    epochs = max(1, math.floor((ends_s.max() - first_s) / EPOCH_S + 0.5))
    lengths_s = (ends_s - onsets_s)[codes != Stage.UNSCORED]
    if (np.abs((lengths_s + 1) % EPOCH_S - 1) > 1).sum() > max(1, 0.1 * len(lengths_s)):
        source.warn("it is not scored in 30 s epochs; each got the stage that fills most of it")

    # Painted second by second, later onsets over earlier ones, then counted by epoch.
    seconds = np.full(epochs * int(EPOCH_S), _NOTHING, np.int8)
    edges = np.rint(np.stack([onsets_s, ends_s], 1) - first_s).clip(0, len(seconds)).astype(int)
    clashes, previous, painted = 0, (-1, -1), 0
    is_tracker = bool((codes == Stage.LIGHT).any())
    for (first, last), code in zip(edges.tolist(), codes.tolist(), strict=True):
        under = seconds[first:last]
        # Trackers lay short wakes on top of the other stages, which is no clash.
        is_arousal = is_tracker and code == Stage.W and last - first <= 180
        is_arousal = is_arousal and (first, last) != previous
        if first < painted - 1 and not is_arousal and ((under != _NOTHING) & (under != code)).any():
            clashes += 1
            if (first, last) == previous:  # two stages for one bout leave no way to choose
                code = Stage.UNSCORED
        under[:] = code
        previous, painted = (first, last), max(painted, last)
    if clashes:
        source.warn(
            f"{clashes} stages overlap others; the later onset holds, and an epoch with two "
            "stages is unscored"
        )
    by_epoch = np.where(seconds == _NOTHING, Stage.UNSCORED, seconds).reshape(epochs, -1)
    present = np.unique(by_epoch)
    # The half vote settles a tie for the stage in the middle of the epoch.
    votes = [(by_epoch == code).sum(1) + 0.5 * (by_epoch[:, 15] == code) for code in present]
    return Hypnogram(present[np.argmax(votes, axis=0)], first_s, events, start)


def _first_epoch_s(first_s: float, scored_s: np.ndarray) -> float:
    """Epochs are in step with most scored stages, which the first bout may not be."""
    phases_s = (scored_s[:: 1 + len(scored_s) // 100] - first_s) % EPOCH_S
    apart_s = np.abs((phases_s[:, None] - phases_s + EPOCH_S / 2) % EPOCH_S - EPOCH_S / 2)
    votes = (apart_s < 0.5).sum(axis=1)
    if not len(votes) or 2 * votes.max() <= len(votes):
        return first_s
    phase_s = round(float(phases_s[votes.argmax()]), 6)
    return first_s + phase_s if 0.02 < phase_s < EPOCH_S - 0.5 else first_s


def _without_strays(source: Source, onsets_s: np.ndarray, durations_s: np.ndarray) -> np.ndarray:
    """bool[row]: all but the rows that are slips of the scoring program. They come in order."""
    stated = (durations_s > 0) & (durations_s <= _LONGEST_STAGE_S)
    ends_s = np.maximum.accumulate(np.where(stated, onsets_s + durations_s, -np.inf))
    keep = np.ones(len(onsets_s), bool)
    if 2 * stated.sum() >= len(stated):
        keep = (durations_s > 0) | (onsets_s >= ends_s - 1)
        if not keep.all():
            source.warn(f"{(~keep).sum()} stages of no duration lie in others, and were left out")
    apart = onsets_s[1:] - np.maximum(ends_s, onsets_s)[:-1] > DAY_GAP_S
    alone = np.append(True, apart) & np.append(apart, True) & ~(durations_s > 2 * EPOCH_S)
    if alone.any() and 10 * alone.sum() <= len(alone) and (stated.any() or alone[[0, -1]].any()):
        source.warn(
            f"{alone.sum()} stages lie hours from all others, the first at "
            f"{onsets_s[alone][0]:.0f} s, and were left out"
        )
        keep &= ~alone
    return keep


def _durations(
    source: Source, onsets_s: np.ndarray, durations_s: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    distinct_s = np.unique(onsets_s)
    steps_s = np.diff(distinct_s)
    to_next_s = np.append(steps_s, np.nan)[np.searchsorted(distinct_s, onsets_s)]
    usual_s = float(np.median(steps_s)) if len(steps_s) else EPOCH_S
    every_epoch = usual_s <= 60 and np.isclose(steps_s, usual_s, atol=0.5).sum() >= 0.8 * len(
        steps_s
    )
    epoch_s = source.options.epoch_s or (usual_s if every_epoch else EPOCH_S)
    # Without durations, either every epoch has a row, or only each change of stage has.
    implied_s = (
        np.fmin(to_next_s, epoch_s) if every_epoch else np.nan_to_num(to_next_s, nan=epoch_s)
    )
    # The last stage of one night does not last until the next.
    slept = np.cumsum(codes > Stage.W)
    longest_s = np.where(codes == Stage.SLEEP, _LONGEST_SLEEP_S, DAY_GAP_S)
    implied_s[(implied_s > longest_s) & (slept > 0) & (slept < slept[-1])] = epoch_s
    if 2 * (durations_s > 0).sum() > len(durations_s):
        implied_s = np.where(durations_s == 0, np.fmin(implied_s, epoch_s), implied_s)
    absurd = durations_s > _LONGEST_STAGE_S
    if absurd.any() and len(onsets_s) > 1:
        source.warn(f"{absurd.sum()} stages last over a day; their durations were ignored")
        durations_s = np.where(absurd, np.nan, durations_s)
    return np.where(durations_s > 0, durations_s, implied_s)
