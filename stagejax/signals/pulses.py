"""Finds the pulses of a finger or wrist PPG.

Every rise of the band-passed wave is a candidate. A rise is dropped if it is small for its distance
from a larger one, which removes dicrotic waves and ripples and assumes no steady rhythm. Stretches
in which the remaining pulses do not resemble each other are noise, and have none. Last, a weak rise
is taken back if it lies where the rhythm skips a pulse.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from stagejax.errors import InputError
from stagejax.recording import Signal
from stagejax.signals.filters import Butterworth, filter_across_gaps
from stagejax.signals.gaps import flat_spans, runs
from stagejax.signals.resampling import resample
from stagejax.signals.rows import Rows, ratio

MIN_RATE_HZ = 8.0
_RATE_HZ = 32
_BAND = Butterworth(order=2, low_hz=0.5, high_hz=8.0)
# A rise must reach this share of every other rise that is so many seconds away.
_DISTANCES_S = (0.28, 0.32, 0.5, 0.7, 1.3, 1.5)
_SHARES = (1.0, 0.7, 0.5, 0.3, 0.2, 0.0)
_WEAK_SHARE = 0.1  # no pulse rises by less than this share of what its neighbours do
_MIN_LIKENESS = 0.5
_POLARITY_BLOCKS = 2000


def detect_pulses(ppg: ArrayLike, rate_hz: float) -> np.ndarray:
    """The time of each pulse's peak, in seconds from the first sample.

    A pulse is timed by its upstroke, plus the recording's median delay from there to the peak.
    The PPG may be in any unit and either way up. It has no pulses where it is NaN, flat, saturated
    or only noise.
    """
    values = np.asarray(ppg, np.float32)
    if values.ndim != 1:
        raise InputError("ppg", f"has the shape {values.shape}", "Give one channel, as a 1-D array")
    if not MIN_RATE_HZ <= rate_hz < math.inf:
        raise InputError(
            "rate_hz", f"is {rate_hz}", f"Give a waveform sampled at {MIN_RATE_HZ:g} Hz or more"
        )
    signal = Signal(values, rate_hz)
    if signal.seconds < 2:
        return np.empty(0)
    raw = resample(signal, _RATE_HZ, 0, int(signal.seconds * _RATE_HZ), skip=flat_spans(signal))
    wave = filter_across_gaps(raw, _RATE_HZ, _BAND)
    sign = polarity(wave, _RATE_HZ)
    raw *= sign
    slopes = sign * np.diff(wave)

    upstrokes, tops, rises = _rises(slopes)
    rises_s = upstrokes / _RATE_HZ
    keep = np.flatnonzero(_stand_out(rises_s, rises))
    keep = keep[_falls_again(raw, tops[keep])]
    if len(keep) > 1:
        keep = keep[_pulse_like(slopes, upstrokes[keep], rises[keep])]
    if len(keep) < 2:
        return np.empty(0)
    keep = np.union1d(keep, _weak_pulses(rises_s, rises, keep))
    # A wrist pulse has a broad top, whose highest point wanders; its upstroke does not.
    times_s = rises_s[keep] + np.median(tops[keep] - upstrokes[keep]) / _RATE_HZ
    return times_s[times_s < signal.seconds]


def polarity(wave: np.ndarray, rate_hz: int) -> int:
    """1 if a band-passed PPG is the right way up, else -1.

    Blood volume rises faster than it falls and, less reliably, has peaks sharper than its troughs.
    """
    block = min(len(wave), 4 * rate_hz)
    blocks = wave[: len(wave) // block * block].reshape(-1, block)
    blocks = blocks[np.isfinite(blocks[:, block // 2])]
    sample = Rows(blocks[:: 1 + len(blocks) // _POLARITY_BLOCKS])
    votes = sample.differences.skewness + 0.6 * sample.skewness
    return 1 if np.count_nonzero(votes > 0) >= np.count_nonzero(votes < 0) else -1


def _rises(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The upstroke, the top and the steepest slope of each rise that no gap or end cuts short.

    The first two are in samples, and fall between them. The upstroke is the centre of the cubed
    slope, which unlike the steepest sample does not leap about when a rise is nearly straight.
    """
    starts, stops = runs(slopes > 0).T
    if not len(starts):
        return np.empty(0), np.empty(0), np.empty(0)
    rising = np.fmax(slopes, 0)
    steepest = np.maximum.reduceat(rising, starts)
    known = np.pad(slopes, 1, constant_values=np.nan)
    whole = np.isfinite(known[starts] + known[stops + 1])
    starts, stops, steepest = starts[whole], stops[whole], steepest[whole]

    weight, moment = np.zeros((2, len(starts)))
    for step in range(_RATE_HZ):
        cubed = (rising[np.minimum(starts + step, stops)] / steepest) ** 3
        weight += cubed
        moment += step * cubed
    tops = stops - 0.5 + slopes[stops - 1] / (slopes[stops - 1] - slopes[stops])
    # A rise that takes over a second to get steep is no pulse, and may be placed at its start.
    return starts + moment / np.maximum(weight, 1), tops, steepest


def _stand_out(times_s: np.ndarray, rises: np.ndarray) -> np.ndarray:
    keep = np.ones(len(times_s), bool)
    for lag in range(1, len(times_s)):
        share = np.interp(times_s[lag:] - times_s[:-lag], _DISTANCES_S, _SHARES)
        if not share.any():
            break
        keep[lag:] &= rises[lag:] > share * rises[:-lag]
        keep[:-lag] &= rises[:-lag] >= share * rises[lag:]
    return keep


def _falls_again(raw: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """Tells pulses from the steps of a device that adjusts its gain, which filtering disguises."""
    reach = _RATE_HZ
    windows = sliding_window_view(np.pad(raw, reach, constant_values=np.nan), 2 * reach + 1)
    around = windows[np.round(tops).astype(int)]
    rise, fall = (
        around[:, reach] - np.fmin.reduce(half, axis=1) for half in np.hsplit(around, [reach])
    )
    return ~(fall < 0.2 * rise)


def _pulse_like(slopes: np.ndarray, upstrokes: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """Whether each resembles a neighbour, as most around it do too, and is no mere ripple."""
    reach = round(0.4 * _RATE_HZ)
    windows = sliding_window_view(np.pad(slopes, reach), 2 * reach + 1)
    shapes = np.nan_to_num(windows[np.round(upstrokes).astype(int)])
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shapes = ratio(shapes, np.linalg.norm(shapes, axis=1, keepdims=True))
    likeness = np.append(np.nan, np.sum(shapes[1:] * shapes[:-1], axis=1))
    alike = Rows.sliding(likeness, 15, 15).median >= _MIN_LIKENESS
    alike &= Rows.sliding(likeness, 0, 1).max >= _MIN_LIKENESS
    return alike & (rises >= _WEAK_SHARE * Rows.sliding(rises, 15, 15).median)


def _weak_pulses(times_s: np.ndarray, rises: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The rises, such as those of premature beats, that lie where the rhythm skips a pulse."""
    kept_s, kept_rises = times_s[kept], rises[kept]
    before = np.clip(np.searchsorted(kept_s, times_s) - 1, 0, len(kept) - 2)
    usual_s = Rows.sliding(np.diff(kept_s), 7, 7).median[before]
    since_s, until_s = times_s - kept_s[before], kept_s[before + 1] - times_s
    skipped = (since_s + until_s) / usual_s
    weak = np.flatnonzero(
        (skipped > 1.6)
        & (skipped < 4.5)
        & (np.minimum(since_s, until_s) >= 0.5 * usual_s)
        & (rises >= _WEAK_SHARE * np.minimum(kept_rises[before], kept_rises[before + 1]))
    )
    return weak[_stand_out(times_s[weak], rises[weak])]
