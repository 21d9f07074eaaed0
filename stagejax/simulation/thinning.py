"""A real heart rate as a watch would have exported it, with fewer readings."""

import numpy as np

from stagejax.recording import Signal
from stagejax.signals.binning import step_means

_UNEVENNESS = 0.4  # SD of the logarithm of the time between readings


def thinned(
    hr: Signal,
    every_s: int,
    rng: np.random.Generator,
    *,
    uneven: bool = False,
    averaged: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Whole beats a minute about `every_s`, and their times: what `from_arrays` takes.

    Args:
        hr: At 1 Hz.
        averaged: Whether a reading is the mean of up to a minute, not of a second.
    """
    seconds = len(hr.values)
    steps_s = every_s * rng.lognormal(0, _UNEVENNESS * uneven, 2 * seconds // every_s + 9)
    times_s = np.cumsum(steps_s) - steps_s[0] * rng.random()
    window_s = min(every_s, 60) if averaged else 1
    windows = np.unique((times_s[times_s < seconds] // window_s).astype(int))
    bpm = step_means(hr, hr.onset_s, window_s, -(-seconds // window_s))[windows].round()
    known = np.isfinite(bpm)
    return bpm[known], hr.onset_s + windows[known] * window_s + window_s // 2
