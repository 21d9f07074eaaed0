"""The minutes in which nobody wore the device, told from the stillest sleep."""

import dataclasses
from typing import Any

import numpy as np

from stagejax.days.minutes import DAY, Minutes
from stagejax.readers.signals.wear import NOT_WORN_MIN, ZERO_COUNTS_H, without_spans
from stagejax.recording import Recording
from stagejax.signals.gaps import runs

_HELD_MIN = 120
_PUT_DOWN_MIN = 30
_FLANK_MIN, _MOST = 15, 0.6
_BUMP_MIN = 5
_STILLEST_MIN = 110  # longer than any of sleep-accel's sleepers lies without a count


def worn(minutes: Minutes) -> tuple[Minutes, np.ndarray]:
    """Without what an idle device wrote, and bool[minute]: where that leaves nothing."""
    held = _held(minutes.bpm)
    alive = dataclasses.replace(minutes, bpm=np.where(held, np.nan, minutes.bpm))
    alive = alive.without(_lying(alive))
    return alive, minutes.recorded & ~alive.recorded


def blanked(slow: Recording, onset_s: float, left: Minutes) -> Recording:
    """Its heart rate and counts, without the long bouts that are not `left` of them."""
    signals: dict[str, Any] = {}
    for kind, values in (("hr", left.bpm), ("counts", left.counts)):
        if (signal := getattr(slow, kind)) is not None:
            lost = runs(np.isnan(values))
            spans_s = onset_s + 60 * lost[lost[:, 1] - lost[:, 0] >= _PUT_DOWN_MIN]
            signals[kind] = without_spans(signal, spans_s)
    return dataclasses.replace(slow, channels={}, **signals)


def _held(bpm: np.ndarray) -> np.ndarray:
    """A monitor that has lost the pulse may repeat its last value."""
    held = np.zeros(len(bpm), bool)
    for first, last in runs(np.abs(np.diff(bpm)) < 1e-6):
        if last + 1 - first >= min(_HELD_MIN, max(np.isfinite(bpm).sum(), _PUT_DOWN_MIN)):
            held[first : last + 1] = True
    return held


def _lying(minutes: Minutes) -> np.ndarray:
    """Without movement or pulse: for longer than sleep is, or between two busy bouts.

    Sleep comes on gradually and has its twitches. A watch is taken off and put on by somebody who
    is up and about.
    """
    moving, lying = minutes.moving(), np.zeros(len(minutes), bool)
    still = [
        (first, last)
        for first, last in runs(minutes.motionless()).tolist()
        if last - first >= _PUT_DOWN_MIN and np.isfinite(minutes.bpm[first:last]).mean() <= 0.25
    ]
    for first, last in still:
        longest = NOT_WORN_MIN if np.isfinite(minutes.unrest_g[first]) else 60 * ZERO_COUNTS_H
        flanks = moving[max(first - _FLANK_MIN, 0) : first], moving[last : last + _FLANK_MIN]
        busy = [np.nansum(flank) >= _MOST * _FLANK_MIN for flank in flanks]
        # Days of recording begin and end with the device in a drawer, and a night does not.
        at_end = min(first, len(minutes) - last) <= _BUMP_MIN and len(minutes) >= DAY
        lying[first:last] = (
            last - first >= min(longest, minutes.recorded.sum() - _BUMP_MIN)
            or all(busy)
            or (any(busy) and at_end and last - first < 2 * _PUT_DOWN_MIN)
        )
    return _with_bumps(lying, still) if lying.any() else lying


def _with_bumps(lying: np.ndarray, still: list[tuple[int, int]]) -> np.ndarray:
    """A bump of the table does not end it, and nor does carrying the device about now and then."""
    idle_min = np.zeros(len(lying), int)
    for first, last in (*still, *reversed(still)):
        before, after = max(first - _BUMP_MIN - 1, 0), last + _BUMP_MIN + 1
        if lying[before:first].any():
            lying[before:last] = True
        if lying[last:after].any():
            lying[first:after] = True
        idle_min[first:last] = last - first
    for first, last in runs(~lying):
        between = idle_min[first:last]
        lying[first:last] = (between > 0).mean() > _MOST and between.max() >= _STILLEST_MIN
    return lying
