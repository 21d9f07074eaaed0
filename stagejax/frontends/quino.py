"""Quino et al. 2024, section 2.2, and the two inputs of the paper's boosted-tree baseline."""

import numpy as np

from stagejax.frontends.recipe import Computed, Recipe, mostly_recorded
from stagejax.recording import Recording
from stagejax.signals.derived import pulses_of
from stagejax.signals.filters import InverseChebyshev
from stagejax.signals.gaps import flat_spans
from stagejax.signals.hrv import time_features
from stagejax.signals.intervals import IntervalSeries
from stagejax.signals.resampling import resample
from stagejax.signals.rows import Rows
from stagejax.stages import EPOCH_S

_STEPS = 1024
_TEN_HOURS = 1200
_LOW_PASS = InverseChebyshev(order=8, attenuation_db=40.0, cutoff_hz=8.0)
_BASELINE_NAMES = ("mean_hr", "std_hr")


def _ppg_1024(recording: Recording) -> Computed | None:
    ppg, grid = recording.ppg, recording.grid
    assert ppg is not None
    values = resample(
        ppg,
        _STEPS / EPOCH_S,
        grid.onset_s,
        grid.epochs * _STEPS,
        low_pass=_LOW_PASS if ppg.rate_hz > 2 * _LOW_PASS.cutoff_hz else None,
        skip=flat_spans(ppg),
    )
    present, recorded = mostly_recorded(values, grid.epochs), ~np.isnan(values)
    if not present.any():
        return None
    values[recorded] = _standardise(np.clip(_standardise(-values[recorded]), -3, 3))
    return values, present


def _ppg_1024_10h(recording: Recording) -> Computed | None:
    if (computed := _ppg_1024(recording)) is not None:
        computed[1][_TEN_HOURS:] = False
    return computed


def _standardise(values: np.ndarray) -> np.ndarray:
    values -= values.mean(dtype=np.float64)
    values /= values.std() or 1
    return values


def _pulse_features(recording: Recording) -> Computed | None:
    pulses = pulses_of(recording)
    if pulses is None or (series := IntervalSeries.from_beats(pulses)) is None:
        return None
    features = time_features(Rows.slices(series.nn_ms, *series.bounds(recording.grid)))
    table = np.stack([features[name] for name in _BASELINE_NAMES], axis=1)
    return table, series.present(recording.grid)


PPG_1024 = Recipe(_ppg_1024, ("ppg",), ("ppg",), _STEPS, half_precision=True)
PPG_1024_10H = Recipe(_ppg_1024_10h, ("ppg",), ("ppg",), _STEPS, half_precision=True)
PULSE_FEATURES = Recipe(_pulse_features, ("ppg",), _BASELINE_NAMES)
