"""Where a signal was lost, and how to carry a filter across."""

import numpy as np

from stagejax.recording import Signal

_FLAT_BLOCK_S = 1.0
_FLAT_FRACTION = 0.002


def runs(mask: np.ndarray) -> np.ndarray:
    """The start and stop of each run of True, int[run, 2]."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def bridge(values: np.ndarray) -> np.ndarray:
    """Draws a straight line across each gap, so that a filter meets neither NaN nor a step."""
    lost = ~np.isfinite(values)
    if not lost.any():
        return values
    if lost.all():
        return np.zeros_like(values)
    shores = (runs(lost) - [1, 0]).ravel()
    shores = np.unique(shores[(shores >= 0) & (shores < len(values))])
    bridged = values.copy()
    bridged[lost] = np.interp(np.flatnonzero(lost), shores, values[shores])
    return bridged


def flat_spans(ppg: Signal) -> np.ndarray:
    """Where a PPG stands still, being switched off or saturated: samples, int[span, 2].

    A second is flat if it moves by at most 0.2% of what the usual second does. The second on
    either side goes with it, because the jump to the flat level lies there.
    """
    block = max(2, round(_FLAT_BLOCK_S * ppg.rate_hz))
    if len(ppg.values) < block:
        return np.empty((0, 2), int)
    starts = np.arange(len(ppg.values) // block) * block
    with np.errstate(invalid="ignore", over="ignore"):
        swing = np.maximum.reduceat(ppg.values, starts) - np.minimum.reduceat(ppg.values, starts)
    moving = swing[np.isfinite(swing) & (swing > 0)]
    flat = swing <= (_FLAT_FRACTION * np.median(moving) if len(moving) else 0)
    widened = np.convolve(flat, np.ones(3))[1:-1] > 0
    return np.append(starts, len(ppg.values))[runs(widened)]
