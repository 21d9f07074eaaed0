"""Olsen et al. 2023, section III.B: what the pulses of a PPG tell, as series and as features."""

import functools
from collections.abc import Callable

import numpy as np

from stagejax.frontends.olsen import RATE_HZ, scaled_ppg
from stagejax.frontends.recipe import Computed, Recipe, feature_table
from stagejax.recording import Recording
from stagejax.signals import hrv_extended, morphology
from stagejax.signals.derived import pulses_of
from stagejax.signals.intervals import IntervalSeries
from stagejax.signals.pulses import polarity
from stagejax.signals.rows import Rows

_SURROGATE_RATE_HZ = 4
_SURROGATE_STEPS = 30 * _SURROGATE_RATE_HZ
_WINDOWS_S = (30, 150, 270)
_SHAPE_STATISTICS: dict[str, Callable[[Rows], np.ndarray]] = {
    "mean": lambda rows: rows.mean,
    "median": lambda rows: rows.median,
    "sd": lambda rows: rows.sd,
    "iqr": lambda rows: rows.iqr,
    "skewness": lambda rows: rows.skewness,
    "rmssd": lambda rows: rows.differences.rms,
}
_NAMES = (
    *hrv_extended.NAMES,
    *(f"{shape}_{statistic}" for shape in morphology.NAMES for statistic in _SHAPE_STATISTICS),
)


def _pulses(recording: Recording) -> tuple[IntervalSeries, dict[str, np.ndarray]] | None:
    """The intervals, and the shape of the pulse that ends each."""
    grid, pulses = recording.grid, pulses_of(recording)
    if pulses is None:
        return None
    pulses = pulses.between(grid.onset_s, grid.end_s)
    if (series := IntervalSeries.from_beats(pulses)) is None:
        return None
    wave = scaled_ppg(recording)
    wave *= polarity(wave, RATE_HZ)
    shapes = morphology.pulse_shapes(wave, RATE_HZ, pulses.times_s - grid.onset_s)
    return series, {name: values[1:] for name, values in shapes.items()}


def _ppg_surrogate(recording: Recording) -> Computed | None:
    from scipy.interpolate import PchipInterpolator

    if (found := _pulses(recording)) is None:
        return None
    (series, shapes), grid = found, recording.grid
    points = np.stack([shapes["amplitude"], series.nn_ms / 1000, shapes["baseline"]], axis=1)
    known = np.isfinite(points).all(axis=1)
    if np.count_nonzero(known) < 2:
        return None
    knots_s = series.ends_s[known]
    times_s = grid.onset_s + np.arange(grid.epochs * _SURROGATE_STEPS) / _SURROGATE_RATE_HZ
    values = PchipInterpolator(knots_s, points[known])(np.clip(times_s, knots_s[0], knots_s[-1]))
    # Nothing is drawn across a gap: a value needs a pulse within 2 s.
    in_reach = np.searchsorted(knots_s, times_s + 2) - np.searchsorted(knots_s, times_s - 2)
    values[in_reach == 0] = np.nan
    return values, series.present(grid)


def _window_features(
    series: IntervalSeries, shapes: dict[str, np.ndarray], bounds: np.ndarray, epochs: slice
) -> dict[str, np.ndarray]:
    features = hrv_extended.extended_features(Rows.slices(series.nn_ms, *bounds[:, epochs]))
    for shape, values in shapes.items():
        rows = Rows.slices(values, *bounds[:, epochs])
        features |= {f"{shape}_{name}": of(rows) for name, of in _SHAPE_STATISTICS.items()}
    return features


def _ppg_features(recording: Recording) -> Computed | None:
    if (found := _pulses(recording)) is None:
        return None
    (series, shapes), grid = found, recording.grid
    tables = []
    for window_s in _WINDOWS_S:
        features = functools.partial(
            _window_features, series, shapes, series.bounds(grid, window_s)
        )
        tables.append(feature_table(features, _NAMES, grid.epochs))
    return np.hstack(tables), series.present(grid)


PPG_SURROGATE = Recipe(_ppg_surrogate, ("ppg",), ("am", "fm", "bw"), _SURROGATE_STEPS)
PPG_FEATURES = Recipe(
    _ppg_features,
    ("ppg",),
    tuple(f"{name}_{window_s}s" for window_s in _WINDOWS_S for name in _NAMES),
)
