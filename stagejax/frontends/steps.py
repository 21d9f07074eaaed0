"""A watch's slow signals on steps of 5 s, and filters over minutes of them."""

import numpy as np

from stagejax.recording import Recording, Signal
from stagejax.signals.binning import step_means
from stagejax.stages import EPOCH_S

STEPS = 6
STEPS_A_MINUTE = 12


def on_steps(signal: Signal, recording: Recording) -> np.ndarray:
    grid = recording.grid
    return step_means(signal, grid.onset_s, EPOCH_S / STEPS, grid.epochs * STEPS)


def running_median(values: np.ndarray, minutes: float) -> np.ndarray:
    from scipy import ndimage

    size = min(int(minutes * STEPS_A_MINUTE), len(values) - 1) | 1
    return ndimage.median_filter(values, size, mode="reflect")


def running_mean(values: np.ndarray, recorded: np.ndarray, minutes: float) -> np.ndarray:
    from scipy import ndimage

    both = np.stack([np.where(recorded, values, 0.0), recorded])
    total, weight = ndimage.uniform_filter1d(
        both, int(minutes * STEPS_A_MINUTE) | 1, mode="constant"
    )
    return np.maximum(total, 0) / np.maximum(weight, 1e-6)


def against_night(
    sizes: np.ndarray, recorded: np.ndarray, largest: float, minutes: float
) -> np.ndarray:
    """Capped, so that one arousal does not pass for minutes of unrest."""
    typical = np.log(running_mean(np.clip(sizes, 0, largest), recorded, minutes) + 0.002)
    return 2 * (typical - np.median(typical[recorded]))
