"""Summaries over nights. A person's nights are not independent, so resampling draws people."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

_RESAMPLES = 2000


class Bootstrap:
    """Seeded resamples, with replacement, of the people that a list of nights belongs to."""

    def __init__(self, people: Sequence[Hashable]) -> None:
        # Numbered in sorted order, so that the order of the nights does not move an interval.
        numbers = {person: i for i, person in enumerate(sorted(set(people), key=repr))}
        self.people = len(numbers)
        self._owners = np.array([numbers[person] for person in people], int)
        rng = np.random.default_rng(0)
        self._weights = np.empty((_RESAMPLES, self.people))
        for row in self._weights:
            drawn = rng.integers(self.people or 1, size=self.people)
            row[:] = np.bincount(drawn, minlength=self.people)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """[night, ...] -> [resample, ...]: the sum over the nights of the people drawn."""
        totals = np.zeros((self.people, *values.shape[1:]))
        np.add.at(totals, self._owners, values)
        return np.tensordot(self._weights, totals, axes=1)

    def interval(self, resampled: np.ndarray) -> list[float]:
        """The central 95% of a statistic's resampled values; undefined for one person."""
        defined = resampled[np.isfinite(resampled)]
        if self.people < 2 or not len(defined):
            return [math.nan, math.nan]
        return np.percentile(defined, [2.5, 97.5]).tolist()

    def mean_interval(self, values: np.ndarray) -> list[float]:
        """The interval of the mean over the nights on which a value is defined."""
        defined = np.isfinite(values)
        if len(set(self._owners[defined].tolist())) < 2:
            return [math.nan, math.nan]
        with np.errstate(invalid="ignore"):
            return self.interval(self.sums(np.where(defined, values, 0)) / self.sums(defined))


def describe(values: Sequence[float] | np.ndarray) -> dict[str, float]:
    """The number, mean, sample SD and median of the values that are defined."""
    defined = np.asarray(values, float)
    defined = defined[np.isfinite(defined)]
    n = len(defined)
    return {
        "n": n,
        "mean": float(defined.mean()) if n else math.nan,
        "sd": float(defined.std(ddof=1)) if n > 1 else math.nan,
        "median": float(np.median(defined)) if n else math.nan,
    }


def bland_altman(reference: np.ndarray, other: np.ndarray) -> dict[str, Any]:
    """The error `other - reference`, over the nights on which both are defined.

    The limits of agreement are bias ± 1.96 SD. The proportional bias is the least-squares line of
    the difference on the mean of the two, with the two-sided p of its slope.
    """
    both = np.isfinite(reference) & np.isfinite(other)
    difference, mean = (other - reference)[both], (other + reference)[both] / 2
    spread = describe(difference)
    bias, sd = spread["mean"], spread["sd"]
    return {
        "n": spread["n"],
        "reference": describe(reference[both]),
        "other": describe(other[both]),
        "rmse": math.sqrt(describe(difference**2)["mean"]),
        "bias": bias,
        "sd": sd,
        "limits": [bias - 1.96 * sd, bias + 1.96 * sd],
        "proportional_bias": _line(mean, difference),
    }


def _line(x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    if len(x) < 3 or np.ptp(x) == 0:
        return dict.fromkeys(("slope", "intercept", "p"), math.nan)
    from scipy.special import stdtr  # scipy.stats takes several times as long to import

    dx, dy, freedom = x - x.mean(), y - y.mean(), len(x) - 2
    slope = dx @ dy / (dx @ dx)
    with np.errstate(invalid="ignore", divide="ignore"):
        t = slope / np.sqrt(((dy - slope * dx) ** 2).sum() / freedom / (dx @ dx))
    return {
        "slope": float(slope),
        "intercept": float(y.mean() - slope * x.mean()),
        "p": float(2 * stdtr(freedom, -abs(t))),
    }
