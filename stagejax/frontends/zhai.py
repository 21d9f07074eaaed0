"""Zhai et al. 2020, section 3.2: counts and heart rate variability, one value an epoch.

The two heart rate recipes are ours, and stand in for variability where a device gives no beats.
"""

import functools
from collections.abc import Callable

import numpy as np

from stagejax.frontends.recipe import Computed, Recipe, feature_table, mostly_recorded
from stagejax.recording import Recording
from stagejax.signals import hrv
from stagejax.signals.binning import step_means
from stagejax.signals.derived import beats_of, counts_of, heart_rate_of
from stagejax.signals.intervals import IntervalSeries
from stagejax.signals.rows import Rows
from stagejax.stages import EPOCH_S

_COUNT_STATISTICS: dict[str, Callable[[Rows], np.ndarray]] = {
    "mean": lambda rows: rows.mean,
    "median": lambda rows: rows.median,
    "sd": lambda rows: rows.sd,
    "variance": lambda rows: rows.variance,
    "min": lambda rows: rows.min,
    "max": lambda rows: rows.max,
    "nat": lambda rows: np.sum((rows.values > 50) & (rows.values < 100), axis=1),
    "any": lambda rows: np.sum(rows.values > 0, axis=1),
    "skewness": lambda rows: rows.skewness,
    "kurtosis": lambda rows: rows.kurtosis,
}
# For each window, its statistics and how many epochs it takes before and after the scored one.
_COUNT_WINDOWS = {
    f"{placing}_{size}": (
        list(_COUNT_STATISTICS)[: 10 if size >= 4 else 8],
        before,
        size - 1 - before,
    )
    for size in range(1, 20)
    for placing, before in (("centred", size // 2), ("trailing", size - 1))
}
_COUNT_NAMES = tuple(
    f"counts_{name}_{window}" for window, (names, *_) in _COUNT_WINDOWS.items() for name in names
)

_SELECTED = ("mean_nni", "sdnn", "sdsd", "vlf", "lf", "hf", "lf_hf_ratio", "total_power")

_HR_STEPS = 6
_HR_WINDOWS = (1, 3, 5, 11, 21, 61)
_HR_STATISTICS: dict[str, Callable[[Rows], np.ndarray]] = {
    "mean": lambda rows: rows.mean,
    "min": lambda rows: rows.min,
    "max": lambda rows: rows.max,
    "sd": lambda rows: rows.sd,
    "iqr": lambda rows: rows.iqr,
    "rmssd": lambda rows: rows.differences.rms,
    "slope": lambda rows: rows.slope,
}
_HR_NAMES = tuple(f"hr_{name}_{size}" for size in _HR_WINDOWS for name in _HR_STATISTICS)


def _counts_raw(recording: Recording) -> Computed | None:
    if (signal := counts_of(recording)) is None:
        return None
    grid = recording.grid
    means = step_means(signal, grid.onset_s, EPOCH_S, grid.epochs)
    # Rounded so that a count of exactly 0, 50 or 100 stays on its side of a threshold.
    counts = np.round(np.maximum(means, 0) * signal.rate_hz * EPOCH_S, 4)
    return counts, ~np.isnan(counts)


def _count_features(recording: Recording) -> Computed | None:
    if (computed := _counts_raw(recording)) is None:
        return None
    counts, present = computed
    columns = [counts, np.log1p(counts)]
    for names, before, after in _COUNT_WINDOWS.values():
        rows = Rows.sliding(counts, before, after)
        columns += [_COUNT_STATISTICS[name](rows) for name in names]
    return np.stack(columns, axis=1, dtype=np.float32), present


def _hrv(names: tuple[str, ...], recording: Recording) -> Computed | None:
    beats, grid = beats_of(recording), recording.grid
    if beats is None or (series := IntervalSeries.from_beats(beats)) is None:
        return None
    bounds = series.bounds(grid)

    def features(epochs: slice) -> dict[str, np.ndarray]:
        return hrv.hrv_features(Rows.slices(series.nn_ms, *bounds[:, epochs]))

    return feature_table(features, names, grid.epochs), series.present(grid)


def _heart_rate(recording: Recording, steps: int = 1) -> Computed | None:
    if (signal := heart_rate_of(recording)) is None:
        return None
    grid = recording.grid
    bpm = step_means(signal, grid.onset_s, EPOCH_S / steps, grid.epochs * steps)
    return bpm, mostly_recorded(bpm, grid.epochs)


def _hr_features(recording: Recording) -> Computed | None:
    computed = _heart_rate(recording, _HR_STEPS)
    if computed is None or not computed[1].any():
        return None
    bpm, present = computed
    columns = [Rows.sliding(bpm, 0, 0, _HR_STEPS).mean]
    for size in _HR_WINDOWS:
        reach = size // 2 * _HR_STEPS
        rows = Rows.sliding(bpm - np.nanmedian(bpm), reach, reach, _HR_STEPS)
        columns += [statistic(rows) for statistic in _HR_STATISTICS.values()]
    return np.stack(columns, axis=1), present


COUNTS_RAW = Recipe(_counts_raw, ("counts", "acc"), ("counts",))
COUNT_FEATURES = Recipe(_count_features, ("counts", "acc"), ("counts", "log_counts", *_COUNT_NAMES))
HRV_FEATURES = Recipe(functools.partial(_hrv, hrv.NAMES), ("beats", "ppg"), hrv.NAMES)
HRV_SELECTED = Recipe(functools.partial(_hrv, _SELECTED), ("beats", "ppg"), _SELECTED)
HR_RAW = Recipe(_heart_rate, ("hr", "beats", "ppg"), ("hr",))
HR_FEATURES = Recipe(_hr_features, ("hr", "beats", "ppg"), ("hr", *_HR_NAMES))
