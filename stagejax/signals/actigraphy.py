"""The two classical sleep-wake rules, as ActiLife applies them to ActiGraph's counts.

Each takes the vertical axis's counts, one a minute, and gives bool[minute]: asleep. A minute
beyond the ends or lost (NaN) counts as still for its neighbours, and is itself never asleep.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_CAP = 300
_COLE_KRIPKE_WEIGHTS = (106, 54, 58, 76, 230, 74, 67)  # from four minutes before to two after


def cole_kripke(counts: np.ndarray) -> np.ndarray:
    """Cole et al. 1992."""
    activity = _windows(np.minimum(counts / 100, _CAP), before=4, after=2)
    return (activity @ _COLE_KRIPKE_WEIGHTS < 1000) & ~np.isnan(counts)


def sadeh(counts: np.ndarray) -> np.ndarray:
    """Sadeh et al. 1994."""
    around = _windows(np.minimum(counts, _CAP), before=5, after=5)
    index = (
        7.601
        - 0.065 * around.mean(axis=1)
        - 1.08 * np.count_nonzero((around >= 50) & (around < 100), axis=1)
        - 0.056 * around[:, :6].std(axis=1, ddof=1)
        - 0.703 * np.log1p(around[:, 5])
    )
    return (index > -4) & ~np.isnan(counts)


def _windows(counts: np.ndarray, before: int, after: int) -> np.ndarray:
    # One more at the end than is needed, so that no minutes at all still fill a window.
    padded = np.pad(np.nan_to_num(counts).astype(np.float64), (before, after + 1))
    return sliding_window_view(padded, before + 1 + after)[:-1]
