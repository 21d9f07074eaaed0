"""What a smart watch gives: heart rate and activity counts, every 5 s."""

import numpy as np

from stagejax.frontends.recipe import Computed, Recipe, mostly_recorded
from stagejax.recording import Recording, Signal
from stagejax.signals.binning import step_means
from stagejax.signals.derived import counts_of, heart_rate_of
from stagejax.stages import EPOCH_S

_STEPS = 6


def _on_steps(signal: Signal, recording: Recording) -> np.ndarray:
    grid = recording.grid
    return step_means(signal, grid.onset_s, EPOCH_S / _STEPS, grid.epochs * _STEPS)


def _heart_rate(recording: Recording) -> Computed | None:
    if (signal := heart_rate_of(recording)) is None:
        return None
    bpm = _on_steps(signal, recording)
    if np.isnan(bpm).all():
        return None
    channels = [bpm - np.nanmedian(bpm), np.diff(bpm, prepend=np.nan)]
    return np.stack(channels, axis=-1), mostly_recorded(bpm, recording.grid.epochs)


def _counts(recording: Recording) -> Computed | None:
    if (signal := counts_of(recording)) is None:
        return None
    per_15_s = np.maximum(_on_steps(signal, recording), 0) * signal.rate_hz * 15
    return np.log1p(per_15_s), mostly_recorded(per_15_s, recording.grid.epochs)


WATCH_HR = Recipe(_heart_rate, ("hr", "beats", "ppg"), ("hr", "hr_change"), _STEPS)
WATCH_COUNTS = Recipe(_counts, ("counts", "acc"), ("log_counts",), _STEPS)
