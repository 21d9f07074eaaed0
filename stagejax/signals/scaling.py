"""Scaling by the median and the quartiles, which a burst of movement does not upset."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stagejax.signals.gaps import bridge
from stagejax.signals.rows import quantiles

_QUARTILES = (0.25, 0.5, 0.75)
_BATCH = 32


def scale_by_quartiles(values: np.ndarray, min_range: float) -> np.ndarray:
    """Brings the median to 0 and the inter-quartile range, taken as at least `min_range`, to 2."""
    low, median, high = quantiles(values[None], _QUARTILES)[:, 0].tolist()
    scaled = values - median
    scaled *= 2 / max(high - low, min_range)
    return scaled


def less_sliding_median(values: np.ndarray, window: int) -> np.ndarray:
    """Takes off the exact median of a centred, odd `window`, which follows a step at once."""
    from scipy.ndimage import median_filter

    return values - median_filter(bridge(values), min(window, len(values)), mode="reflect")


def scale_by_sliding_quartiles(
    values: np.ndarray, window: int, hop: int, min_range: float = 0.0
) -> np.ndarray:
    """`scale_by_quartiles` with the quartiles of a centred `window` of samples.

    They are exact at every `hop`-th sample, and the median and the gain run straight in between.
    The range is taken as at least `min_range`, and a thousandth of its usual value.
    """
    hops = -(-len(values) // hop)
    padded = np.full(hops * hop + window, np.nan, np.float32)
    padded[window // 2 :][: len(values)] = values
    windows = sliding_window_view(padded, window)[::hop]
    low, median, high = np.hstack(
        [quantiles(windows[i : i + _BATCH], _QUARTILES) for i in range(0, len(windows), _BATCH)]
    )
    spread = high - low
    usual = np.median(spread[spread > 0]) if (spread > 0).any() else 1.0
    gain = 2 / np.maximum(spread, max(1e-3 * usual, min_range))

    scaled = padded[window // 2 :][: hops * hop].reshape(hops, hop)
    ramp = np.arange(hop, dtype=np.float32) / hop
    for knots, apply in ((median, np.subtract), (gain, np.multiply)):
        column = knots.astype(np.float32)[:, None]
        line = np.diff(column, axis=0) * ramp
        line += column[:-1]
        apply(scaled, line, out=scaled)
    return scaled.ravel()[: len(values)]
