"""What every front end is: a shape, the signals it can use, and one function."""

import dataclasses
from collections.abc import Callable

import numpy as np

from stagejax.recording import Recording

Computed = tuple[np.ndarray, np.ndarray]
"""Values for each epoch of the recording's grid, and bool[epoch]: whether they count."""


@dataclasses.dataclass(frozen=True)
class Recipe:
    """One input of a model.

    Attributes:
        compute: Called with a recording that has one of `kinds`. Its values reshape to
            [epoch, step, bin, channel], and NaN among them becomes zero. None if the signal
            turns out to be of no use.
        kinds: The signal kinds that it can be made from, the best first.
        channels: Their names.
        half_precision: Whether float16 has the range and the precision to store it.
    """

    compute: Callable[[Recording], Computed | None]
    kinds: tuple[str, ...]
    channels: tuple[str, ...]
    steps: int = 1
    bins: int = 1
    half_precision: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        """(step, bin, channel) of one epoch."""
        return self.steps, self.bins, len(self.channels)


def mostly_recorded(values: np.ndarray, epochs: int) -> np.ndarray:
    """bool[epoch]: whether at least half of an epoch's share of `values` is there."""
    recorded = np.isfinite(values).reshape(epochs, -1)
    return 2 * np.count_nonzero(recorded, axis=1) >= recorded.shape[1]
