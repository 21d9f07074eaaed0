"""A recording minute by minute: all that the search for sleep goes by. It has no clock."""

import dataclasses

import numpy as np

from stagejax.days.outline import UNREST
from stagejax.readers.signals.wear import STILL_G
from stagejax.recording import EpochGrid, Recording, Signal
from stagejax.signals.binning import step_means
from stagejax.signals.readings import interpolated, pace

DAY = 1440
_MOVING_SHARE, _NOISE_SHARE = 0.02, 0.003
_MOVING_G = 2 * STILL_G


@dataclasses.dataclass(frozen=True, eq=False)
class Minutes:
    """Each attribute is float64[minute], and NaN where it was not recorded.

    Attributes:
        pace_s: The time between readings of the heart rate.
        counts: On any maker's scale.
        unrest_g: How far raw acceleration varied.
    """

    bpm: np.ndarray
    pace_s: np.ndarray
    counts: np.ndarray
    unrest_g: np.ndarray

    @classmethod
    def of(cls, slow: Recording, grid: EpochGrid) -> "Minutes":
        def means(signal: Signal | None, first: int) -> np.ndarray:
            count = min(DAY, minutes - first)
            if signal is None or not len(signal.values):
                return np.full(count, np.nan)
            return step_means(signal, grid.onset_s + 60 * first, 60, count)

        minutes, days = -(-grid.epochs // 2), []
        for first in range(0, minutes, DAY):
            begin_s = grid.onset_s + 60 * first
            day = slow.between(begin_s - 3600, begin_s + 60 * DAY + 3600)
            hr = day.hr and interpolated(day.hr)
            signals = hr, hr and pace(hr), day.counts, day.channels.get(UNREST)
            days.append([means(signal, first) for signal in signals])
        return cls(*np.concatenate(days, axis=1))

    def __len__(self) -> int:
        return len(self.bpm)

    def __getitem__(self, minutes: slice) -> "Minutes":
        return Minutes(*(values[minutes] for values in vars(self).values()))

    @property
    def recorded(self) -> np.ndarray:
        return np.isfinite(self.bpm) | np.isfinite(self.counts) | np.isfinite(self.unrest_g)

    def without(self, lost: np.ndarray) -> "Minutes":
        return Minutes(*(np.where(lost, np.nan, values) for values in vars(self).values()))

    def moving(self) -> np.ndarray:
        """1 or 0, or NaN: whether the wearer moved."""
        return self._above(_MOVING_SHARE, _MOVING_G)

    def motionless(self) -> np.ndarray:
        """bool[minute]: whether the sensor shows no more than its own noise."""
        return self._above(_NOISE_SHARE, STILL_G) == 0

    def _above(self, share: float, bound_g: float) -> np.ndarray:
        """Counts are taken against the day's own, so that their scale is no matter."""
        moving = np.where(np.isnan(self.unrest_g), np.nan, self.unrest_g >= bound_g)
        if (known := np.isfinite(self.counts)).any():
            counts = self.counts[known]
            low, high = of_the_day(counts, 0.1), of_the_day(counts, 0.95)
            # Step means are off by rounding, which must not pass for movement.
            bound = low + share * (high - low) + 1e-6 * counts.max()
            moving[known] = np.fmax(moving[known], counts > bound)
        return moving


def of_the_day(values: np.ndarray, level: float) -> np.ndarray:
    """A quantile of the 24 hours around each minute; near an end, of the first or last 24."""
    firsts = np.unique(np.arange(0, len(values), 120).clip(max=max(len(values) - DAY, 0)))
    quantiles = [np.quantile(values[first : first + DAY], level) for first in firsts]
    return np.interp(np.arange(len(values)), firsts + DAY / 2, quantiles)
