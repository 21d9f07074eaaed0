"""Statistics of many windows at once: a window is a row, and NaN pads it or marks a loss."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def ratio(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """`above / below`, and NaN where `below` is not positive."""
    return above / np.where(below > 0, below, np.nan)


def quantiles(rows: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """`np.nanquantile` of each row, [level, row], many times faster and NaN for an empty row."""
    ordered = np.sort(rows, axis=1)  # NaN goes last
    counts = np.full(len(rows), rows.shape[1])
    gappy = np.isnan(ordered[:, -1])
    counts[gappy] -= np.count_nonzero(np.isnan(ordered[gappy]), axis=1)
    rank = np.multiply.outer(levels, np.maximum(counts - 1, 0))
    below = ordered[np.arange(len(rows)), np.floor(rank).astype(int)]
    above = ordered[np.arange(len(rows)), np.ceil(rank).astype(int)]
    return below + (above - below) * (rank % 1)


def entropy(weights: np.ndarray) -> np.ndarray:
    """Shannon's, in nats, of each row of weights."""
    shares = ratio(weights, weights.sum(axis=1, keepdims=True))
    return -np.sum(shares * np.log(np.where(shares > 0, shares, 1)), axis=1)


class Rows:
    """Each statistic is float64[row], leaves NaN out, and is NaN where too few values remain."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.asarray(values, np.float64)

    @classmethod
    def sliding(cls, values: np.ndarray, before: int, after: int, hop: int = 1) -> "Rows":
        """Each `hop` of values, with `before` and `after` of its neighbours."""
        padded = np.pad(values.astype(np.float64), (before, after), constant_values=np.nan)
        return cls(sliding_window_view(padded, before + hop + after)[::hop])

    @classmethod
    def slices(cls, values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> "Rows":
        """`values[start:stop]` for each start and stop."""
        # At least a few columns, so that differences of any order used here have one left.
        index = starts[:, None] + np.arange(np.max(stops - starts, initial=8))
        return cls(np.append(values, np.nan)[np.where(index < stops[:, None], index, -1)])

    @functools.cached_property
    def count(self) -> np.ndarray:
        return np.count_nonzero(~np.isnan(self.values), axis=1)

    @functools.cached_property
    def mean(self) -> np.ndarray:
        return self.average(self.values)

    @functools.cached_property
    def centred(self) -> np.ndarray:
        """[row, value], and exactly zero in a constant row, whatever the mean's rounding."""
        return (self.values - self.mean[:, None]) * (self.max > self.min)[:, None]

    @functools.cached_property
    def min(self) -> np.ndarray:
        return np.fmin.reduce(self.values, axis=1)

    @functools.cached_property
    def max(self) -> np.ndarray:
        return np.fmax.reduce(self.values, axis=1)

    @functools.cached_property
    def median(self) -> np.ndarray:
        return quantiles(self.values, (0.5,))[0]

    @functools.cached_property
    def variance(self) -> np.ndarray:
        """Divided by n - 1."""
        return ratio(np.nansum(self.centred**2, axis=1), self.count - 1)

    @functools.cached_property
    def differences(self) -> "Rows":
        return Rows(np.diff(self.values, axis=1))

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.variance)

    @property
    def population_sd(self) -> np.ndarray:
        return np.sqrt(self.average(self.centred**2))

    @property
    def rms(self) -> np.ndarray:
        return np.sqrt(self.average(self.values**2))

    @property
    def mean_deviation(self) -> np.ndarray:
        return self.average(np.abs(self.centred))

    @property
    def iqr(self) -> np.ndarray:
        return np.diff(quantiles(self.values, (0.25, 0.75)), axis=0)[0]

    @property
    def skewness(self) -> np.ndarray:
        """Corrected for bias."""
        n, cubes = self.count, np.nansum(self.centred**2 * self.centred, axis=1)
        return ratio(n * cubes, (n - 1) * (n - 2) * self.sd**3)

    @property
    def kurtosis(self) -> np.ndarray:
        """In excess of a normal distribution's, and corrected for bias."""
        n, fourths = self.count, np.nansum((self.centred**2) ** 2, axis=1)
        scaled = ratio(n * (n + 1) * fourths, (n - 1) * self.variance**2)
        return ratio(scaled - 3 * (n - 1) ** 2, (n - 2) * (n - 3))

    @property
    def slope(self) -> np.ndarray:
        """Of the least-squares line, from one value to the next."""
        place = Rows(self.values * 0 + np.arange(self.values.shape[1])).centred
        return ratio(np.nansum(place * self.centred, axis=1), np.nansum(place**2, axis=1))

    def average(self, terms: np.ndarray) -> np.ndarray:
        """The mean of `terms`, which are NaN or zero wherever the values are NaN."""
        return ratio(np.nansum(terms, axis=1), self.count)

    def histogram(self, positions: np.ndarray, bins: int) -> np.ndarray:
        """int[row, bin]: how many of a row's `positions` lie from each whole number to the next."""
        row, column = np.nonzero((positions >= 0) & (positions < bins))
        cells = row * bins + positions[row, column].astype(int)
        return np.bincount(cells, minlength=len(self.values) * bins).reshape(-1, bins)
