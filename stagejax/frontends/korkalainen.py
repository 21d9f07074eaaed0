"""Korkalainen et al. 2020: the PPG as it was recorded, at 64 Hz."""

import numpy as np

from stagejax.frontends.recipe import Computed, Recipe, mostly_recorded
from stagejax.recording import Recording
from stagejax.signals.gaps import flat_spans
from stagejax.signals.resampling import resample

_RATE_HZ = 64
_STEPS = 30 * _RATE_HZ


def _ppg_64hz(recording: Recording) -> Computed | None:
    ppg, grid = recording.ppg, recording.grid
    assert ppg is not None
    values = resample(ppg, _RATE_HZ, grid.onset_s, grid.epochs * _STEPS, skip=flat_spans(ppg))
    present, lost = mostly_recorded(values, grid.epochs), np.isnan(values)
    if not present.any():
        return None
    # In the device's own units zero can be far from the signal; its mean is a neutral filling.
    values[lost] = values.mean(where=~lost, dtype=np.float64)
    return values, present


PPG_64HZ = Recipe(_ppg_64hz, ("ppg",), ("ppg",), _STEPS)
