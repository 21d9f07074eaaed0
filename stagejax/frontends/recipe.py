"""What every front end is: a shape, the signals it can use, and one function."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from stagejax.recording import Recording

Computed = tuple[np.ndarray, np.ndarray]
"""Values for each epoch of the recording's grid, and bool[epoch]: whether they count."""


_BATCH_EPOCHS = 1024


@dataclasses.dataclass(frozen=True)
class Recipe:
    """One input of a model.

    Attributes:
        compute: Called with a recording that has one of `kinds`. Its values reshape to
            [epoch, step, bin, channel], and NaN among them becomes zero. None if the signal
            turns out to be of no use.
        kinds: The signal kinds that it can be made from, the best first. `#SpO2` stands for the
            channel of that name, which it finds in the recording's `channels`.
        channels: Their names.
        half_precision: Whether float16 has the range and the precision to store it.
        unusable: Tells the user why a recording that has one of `kinds` may still give nothing.
        revision: Goes up whenever its values change, so that older shards and runs are refused.
    """

    compute: Callable[[Recording], Computed | None]
    kinds: tuple[str, ...]
    channels: tuple[str, ...]
    steps: int = 1
    bins: int = 1
    half_precision: bool = False
    unusable: str = ""
    revision: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        """(step, bin, channel) of one epoch."""
        return self.steps, self.bins, len(self.channels)


def mostly_recorded(values: np.ndarray, epochs: int) -> np.ndarray:
    """bool[epoch]: whether at least half of an epoch's share of `values` is there."""
    recorded = np.isfinite(values).reshape(epochs, -1)
    return 2 * np.count_nonzero(recorded, axis=1) >= recorded.shape[1]


def feature_table(
    features: Callable[[slice], Mapping[str, np.ndarray]], names: Sequence[str], epochs: int
) -> np.ndarray:
    """float32[epoch, name], asking `features` for some hours at a time to keep memory small."""
    table = np.empty((epochs, len(names)), np.float32)
    for first in range(0, epochs, _BATCH_EPOCHS):
        batch = slice(first, min(first + _BATCH_EPOCHS, epochs))
        columns = features(batch)
        table[batch] = np.stack([columns[name] for name in names], axis=1)
    return table
