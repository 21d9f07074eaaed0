"""A front end on a further channel: oxygen saturation, and its fall below the recent best.

stagejax prepare COHORT --config=watch --config.augment.channels= \
    --config.frontend.inputs=watch_hr,oximetry.py:oximetry \
    --config.frontend.options.channel=SaO2 --out SHARDS
"""

import dataclasses

import numpy as np
import pandas as pd

from stagejax import Recording
from stagejax.frontends import Recipe
from stagejax.signals.binning import step_means

STEP_S = 5
STEPS = 30 // STEP_S


def oximetry(channel: str = "SpO2", baseline_s: int = 120) -> Recipe:
    def compute(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        grid, signal = recording.grid, recording.channels[channel]
        # An oximeter writes 0 when it is off the finger.
        kept = np.where((signal.values >= 50) & (signal.values <= 100), signal.values, np.nan)
        signal = dataclasses.replace(signal, values=kept)
        percent = step_means(signal, grid.onset_s, STEP_S, grid.epochs * STEPS)
        best = pd.Series(percent).rolling(baseline_s // STEP_S, min_periods=1).max().to_numpy()
        values = np.stack([(percent - 95) / 3, (best - percent) / 3], axis=-1)
        return values, np.isfinite(percent).reshape(grid.epochs, STEPS).mean(axis=1) >= 0.5

    return Recipe(compute, kinds=(f"#{channel}",), channels=("spo2", "spo2_fall"), steps=STEPS)
