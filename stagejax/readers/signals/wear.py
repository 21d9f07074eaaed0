"""Bouts in which a device lay on a table: without movement or pulse for longer than sleep."""

import dataclasses
import math
from typing import Any

import numpy as np

from stagejax.readers.signals.quality import pulsating
from stagejax.recording import Recording, Signal, as_fields

STILL_G = 0.013
"""A minute is still if no axis varies by this much, van Hees's bound on a sensor's own noise."""
NOT_WORN_MIN = 150
"""The stillest of sleep-accel's nights has no count for 100 minutes."""
ZERO_COUNTS_H = 6


def without_unworn(recording: Recording) -> Recording:
    """With NaN, and a warning, where acceleration shows that nobody wore it."""
    notes, blanked = [], dict[str, Any](recording.signals)
    for first_s, last_s in _motionless(recording.acc) if recording.acc else ():
        if _has_pulse(recording.between(first_s, last_s)):
            continue
        notes.append(
            f"it seems not worn from {first_s:.0f} to {last_s:.0f} s, without movement or pulse "
            f"for {(last_s - first_s) / 3600:.1f} h; that counts as missing"
        )
        for kind in blanked.keys() & {"acc", "ppg", "counts"}:
            blanked[kind] = without_spans(blanked[kind], np.array([[first_s, last_s]]))
    counts = recording.counts
    if counts and not recording.acc:
        # Counts have a threshold that sleep can stay under for hours, so they only raise a doubt.
        for first_s, last_s in counts.onset_s + _runs(counts.values == 0) / counts.rate_hz:
            hours = (last_s - first_s) / 3600
            if hours >= ZERO_COUNTS_H and not _has_pulse(recording.between(first_s, last_s)):
                notes.append(f"it may be not worn from {first_s:.0f} s: no count for {hours:.1f} h")
                break
    if not notes:
        return recording
    warnings = (*recording.warnings, *notes)
    return dataclasses.replace(recording, warnings=warnings, **as_fields(blanked))


def unrest(acc: Signal, onset_s: float) -> Signal | None:
    """For each whole minute from `onset_s`: the most that an axis varies or has turned, in g."""
    onset_s += 60 * math.ceil((acc.onset_s - onset_s) / 60 - 1e-6)
    acc = acc.between(onset_s, math.inf)
    size = round(60 * acc.rate_hz)
    minutes = len(acc.values) // max(size, 1)
    if size < 30 or not minutes:
        return None
    by_minute = acc.values[: minutes * size].reshape(minutes, size, -1)
    hours = (by_minute[i : i + 60].transpose(0, 2, 1).astype(float) for i in range(0, minutes, 60))
    means, spreads = np.concatenate([[hour.mean(axis=2), hour.std(axis=2)] for hour in hours], 1)
    turns = np.abs(np.diff(means, axis=0, prepend=means[:1]))
    return Signal(
        np.maximum(spreads, np.nan_to_num(turns)).max(axis=1), acc.rate_hz / size, onset_s
    )


def _motionless(acc: Signal) -> np.ndarray:
    """float[bout, 2], in seconds."""
    if acc.seconds < 60 * NOT_WORN_MIN or (minutes := unrest(acc, acc.onset_s)) is None:
        return np.empty((0, 2))
    runs = _runs(minutes.values < STILL_G)
    runs = runs[runs[:, 1] - runs[:, 0] >= NOT_WORN_MIN]
    return np.where(runs == len(minutes.values), acc.end_s, acc.onset_s + runs / minutes.rate_hz)


def _has_pulse(part: Recording) -> bool:
    """Whether a heart shows for a quarter of the time. One value held throughout shows none."""
    seconds = part.end_s - part.begin_s
    if part.beats is not None and len(part.beats.times_s) > seconds / 4:
        return True
    if part.hr is not None:
        bpm = part.hr.values[~part.hr.missing]
        if len(bpm) > part.hr.rate_hz * seconds / 4 and np.ptp(bpm) > 0:
            return True
    return part.ppg is not None and pulsating(part.ppg) > 0.25


def without_spans(signal: Signal, spans_s: np.ndarray) -> Signal:
    """With NaN from the start to the end of each of float[span, 2]."""
    values = signal.values.copy()
    for first, last in np.rint((spans_s - signal.onset_s) * signal.rate_hz).clip(0).astype(int):
        values[first:last] = np.nan
    return dataclasses.replace(signal, values=values)


def _runs(flags: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
