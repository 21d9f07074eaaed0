"""Slow signals, such as heart rate and counts, summarised over the steps of a grid."""

import numpy as np

from stagejax.recording import Signal


def step_means(signal: Signal, onset_s: float, step_s: float, steps: int) -> np.ndarray:
    """The mean over each step, float64[step]; NaN if less than half of the step was recorded.

    A sample holds until the next one, so steps may be longer or shorter than samples, and need not
    begin where they do.
    """
    recorded = ~signal.missing
    edges = (onset_s + step_s * np.arange(steps + 1) - signal.onset_s) * signal.rate_hz

    def integrate(values: np.ndarray) -> np.ndarray:
        running = np.append(0.0, np.cumsum(values, dtype=np.float64))
        return np.diff(np.interp(edges, np.arange(len(running)), running))

    weight = integrate(recorded)
    enough = weight >= 0.5 * step_s * signal.rate_hz - 1e-6
    total = integrate(np.where(recorded, signal.values, 0))
    return np.divide(total, weight, out=np.full(steps, np.nan), where=enough)
