"""The classical sleep-wake rules, as the makers' programs apply them.

Each takes counts and gives bool[count]: asleep. Cole-Kripke and Sadeh take ActiGraph's vertical
axis, one count a minute. A count beyond the ends or lost (NaN) is still to its neighbours, and is
itself never asleep.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_CAP = 300
_COLE_KRIPKE_WEIGHTS = (106, 54, 58, 76, 230, 74, 67)  # from four minutes before to two after
OAKLEY_WEIGHTS = {
    15: (4.0, *[0.2] * 4, *[0.04] * 4),
    30: (2.0, 0.2, 0.2, 0.04, 0.04),
    60: (1.0, 0.2, 0.04),
    120: (0.5, 0.12),
}
"""By the seconds of a count: its own weight, and then its neighbours' on either side."""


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


def oakley(counts: np.ndarray, epoch_s: int, threshold: float = 40.0) -> np.ndarray:
    """Oakley 1997, for the Actiwatch. The default is Actiware's "medium" threshold."""
    weights = OAKLEY_WEIGHTS[epoch_s]
    reach = len(weights) - 1
    activity = _windows(counts, reach, reach) @ np.array([*weights[:0:-1], *weights])
    return (activity.round(6) <= threshold) & ~np.isnan(counts)


def automatic_threshold(counts: np.ndarray, epoch_s: int) -> float:
    """Actiware's for `oakley`: 8/9 of the counts a minute while moving, so it suits any scale.

    Actiware takes a count for every 15 s as moving. On a scale of fractions, any count is.
    """
    known = counts[np.isfinite(counts)]
    whole = np.allclose(known, known.round(), atol=1e-3) and known.max(initial=0) > epoch_s / 15
    moving = np.count_nonzero(known >= epoch_s / 15 - 1e-3 if whole else known > 0)
    return float(8 / 9 * known.sum() / max(moving, 1) * 60 / epoch_s)


def _windows(counts: np.ndarray, before: int, after: int) -> np.ndarray:
    # One more at the end than is needed, so that no minutes at all still fill a window.
    padded = np.pad(np.nan_to_num(counts).astype(np.float64), (before, after + 1))
    return sliding_window_view(padded, before + 1 + after)[:-1]
