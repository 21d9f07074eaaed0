"""From beats to the intervals between them, and to a heart rate."""

import dataclasses
import math

import numpy as np

from stagejax.recording import Beats, EpochGrid, Signal
from stagejax.signals.gaps import bridge
from stagejax.signals.rows import Rows, ratio
from stagejax.stages import EPOCH_S

_SHORTEST_MS, _LONGEST_MS = 300, 2000
_MALIK_SHARE = 0.2
_SMOOTHING_S = 21
_STRAY_SHARE = 0.25


def intervals_ms(beats: Beats) -> np.ndarray:
    """The interval that ends at each beat after the first.

    NaN where it is outside 300 to 2,000 ms, or either of its beats is marked as not normal.
    """
    # Rounded so that a difference of exactly 20 or 50 ms does not fall either way by chance.
    intervals = np.round(np.diff(beats.times_s) * 1000, 6)
    measured = (intervals >= _SHORTEST_MS) & (intervals <= _LONGEST_MS)
    if beats.normal is not None:
        measured &= beats.normal[1:] & beats.normal[:-1]
    return np.where(measured, intervals, np.nan)


def clean_intervals(intervals: np.ndarray) -> np.ndarray:
    """Normal-to-normal intervals: lost ones and ectopic ones are interpolated linearly.

    By Malik's rule an interval is ectopic if it differs from the one before by over 20%. The one
    after an ectopic interval has nothing sound to be compared with, and stays.
    """
    intervals = bridge(intervals)
    jumps = np.append(False, np.abs(np.diff(intervals)) > _MALIK_SHARE * intervals[:-1])
    index = np.arange(len(jumps))
    since_steady = index - np.maximum.accumulate(np.where(jumps, 0, index))
    return bridge(np.where(since_steady % 2 == 1, np.nan, intervals))


def heart_rate(beats: Beats) -> Signal | None:
    """Beats a minute at 1 Hz, smoothed as a watch's are; None if no interval is sound.

    An interval over 25% from the median of the 21 around it comes of a missed or an extra beat, and
    is left out. The rate is NaN where sound intervals cover under a fifth of the smoothing window.
    """
    intervals = intervals_ms(beats)
    if not len(intervals):
        return None
    usual = Rows.sliding(intervals, 10, 10).median
    sound = np.abs(intervals - usual) <= _STRAY_SHARE * usual
    onset_s = math.floor(beats.times_s[0])
    edges_s = np.arange(onset_s, math.ceil(beats.end_s) + 1)
    window = np.hanning(_SMOOTHING_S + 2)[1:-1]

    def per_second(amounts: np.ndarray) -> np.ndarray:
        running = np.append(0, np.cumsum(np.where(sound, amounts, 0)))
        spread = np.diff(np.interp(edges_s, beats.times_s, running))
        return np.convolve(np.pad(spread, _SMOOTHING_S // 2), window / window.sum(), mode="valid")

    if not sound.any():
        return None
    covered = per_second(intervals / 1000)
    bpm = ratio(60 * per_second(np.ones(len(sound))), covered * (covered >= 0.2))
    return Signal(bpm, 1.0, float(onset_s), beats.channel)


@dataclasses.dataclass(frozen=True, eq=False)
class IntervalSeries:
    """Clean intervals, each timed by the beat that ends it.

    Attributes:
        measured_ms: The same before cleaning, and zero where none was measured.
    """

    ends_s: np.ndarray
    nn_ms: np.ndarray
    measured_ms: np.ndarray

    @classmethod
    def from_beats(cls, beats: Beats) -> "IntervalSeries | None":
        intervals = intervals_ms(beats)
        if np.isnan(intervals).all():
            return None
        return cls(beats.times_s[1:], clean_intervals(intervals), np.nan_to_num(intervals))

    def bounds(self, grid: EpochGrid, window_s: float = EPOCH_S) -> np.ndarray:
        """int[2, epoch]: which intervals end in a window centred on each epoch."""
        centres_s = grid.onset_s + EPOCH_S * (np.arange(grid.epochs) + 0.5)
        return np.searchsorted(self.ends_s, [centres_s - window_s / 2, centres_s + window_s / 2])

    def present(self, grid: EpochGrid) -> np.ndarray:
        """bool[epoch]: whether measured intervals fill at least half of it."""
        starts_ms, stops_ms = np.append(0, np.cumsum(self.measured_ms))[self.bounds(grid)]
        return stops_ms - starts_ms >= 1000 * EPOCH_S / 2
