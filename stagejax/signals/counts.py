"""Activity counts from raw acceleration, by the recipe of Walch et al. 2019."""

import dataclasses
import math

import numpy as np

from stagejax.recording import Signal
from stagejax.signals.filters import Butterworth, Chebyshev, filter_across_gaps
from stagejax.signals.resampling import resample
from stagejax.signals.rows import Rows

MIN_RATE_HZ = 10.0
"""Slower than this, too little of the 3 to 11 Hz band is in the signal."""

_RATE_HZ = 50
_BAND = Butterworth(order=5, low_hz=3.0, high_hz=11.0)
_COUNT_S = 15
_LEVELS, _TOP_G = 128, 5.0
_QUANTUM = 3.07


def activity_counts(acc: Signal, onset_s: float) -> Signal:
    """One count every 15 s from `onset_s`, of the last axis: z, out of the face of a watch.

    A count is NaN if over half of its seconds are lost; fewer are taken to be like the others.
    """
    counts = max(1, math.ceil((acc.end_s - onset_s) / _COUNT_S - 1e-6))
    z_axis = dataclasses.replace(acc, values=np.atleast_2d(acc.values.T)[-1])
    # Interpolating a slow signal by PCHIP would damp the very band that is counted.
    smooth = Chebyshev(8, 0.05, 0.45 * acc.rate_hz) if acc.rate_hz < _RATE_HZ else None
    values = resample(z_axis, _RATE_HZ, onset_s, counts * _COUNT_S * _RATE_HZ, low_pass=smooth)
    values = filter_across_gaps(values, _RATE_HZ, _BAND)
    peaks_g = np.fmax.reduce(np.abs(values, out=values).reshape(-1, _RATE_HZ), axis=1)
    # Levels are numbered from 1, so stillness sums to 15, which the offset of 18 takes away.
    levels = np.minimum(np.floor(peaks_g * (_LEVELS / _TOP_G)), _LEVELS) + 1
    seconds = Rows(levels.reshape(counts, _COUNT_S))
    sums = np.where(2 * seconds.count >= _COUNT_S, seconds.mean * _COUNT_S, np.nan)
    values = np.maximum((sums - 18) * _QUANTUM, 0)
    return Signal(values, 1 / _COUNT_S, onset_s, acc.channel, "walch")


def scale_of(counts: Signal) -> str:
    """A plain table names no scale, but Walch's counts give themselves away by their quantum."""
    if counts.scale:
        return counts.scale
    quanta = counts.values[counts.values > 0] / _QUANTUM
    return "walch" if len(quanta) and np.abs(quanta - quanta.round()).max() <= 0.01 else ""
