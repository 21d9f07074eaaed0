"""How often a heart rate was really measured, which its grid of seconds does not show.

Between two readings a signal is a straight line if it was interpolated, and flat if the device held
its value. Either way the readings are where it bends.
"""

import dataclasses

import numpy as np

from stagejax.recording import Signal
from stagejax.signals.rows import Rows, quantiles

_BEND_BPM = 1e-4  # above float32's rounding, and under 1 bpm spread over an hour
_HELD_S = 10


def reading_times(hr: Signal) -> np.ndarray:
    """The samples of a 1 Hz heart rate that are readings. One that changes nothing is not seen."""
    slopes = np.diff(hr.values.astype(np.float64), prepend=np.nan, append=np.nan)
    bends = np.flatnonzero(~(np.abs(np.diff(slopes)) < _BEND_BPM) & ~hr.missing)
    # A held value bends twice at each reading: where the hold ends, and a second later.
    since, until = np.diff(bends, prepend=bends[:1]), np.diff(bends, append=bends[-1:])
    return bends[~((since >= _HELD_S) & (until == 1) & (slopes[bends] == 0))]


def interpolated(hr: Signal) -> Signal:
    """The same 1 Hz heart rate, with straight lines in place of held values."""
    readings = reading_times(hr)
    if not len(readings):
        return hr
    values = np.interp(np.arange(len(hr.values)), readings, hr.values[readings])
    return dataclasses.replace(hr, values=np.where(hr.missing, np.nan, values))


def pace(hr: Signal) -> Signal:
    """The usual seconds between readings around each second of a 1 Hz heart rate."""
    readings = reading_times(hr)
    seconds = np.full(len(hr.values), np.nan)
    if len(readings) > 1:
        # A low quantile, since readings that repeat their value go unseen.
        steps = Rows.sliding(np.diff(readings), 3, 3).values
        usual = quantiles(steps, (1 / 3,))[0]
        seconds[readings[0] : readings[-1]] = np.repeat(usual, np.diff(readings))
        seconds[readings[-1]] = usual[-1]
    seconds[hr.missing] = np.nan
    return dataclasses.replace(hr, values=seconds)


def usual_pace_s(hr: Signal | None) -> float:
    """The median over time of `pace`, for a heart rate on any grid; NaN without readings."""
    if hr is None or hr.rate_hz < 1:
        return np.nan if hr is None else 1 / hr.rate_hz
    seconds = pace(dataclasses.replace(hr, values=hr.values[:: round(hr.rate_hz)])).values
    return float(np.nanmedian(seconds)) if np.isfinite(seconds).any() else np.nan
