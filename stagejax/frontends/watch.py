"""What a smart watch gives: heart rate and movement, every 5 s.

Every channel is relative to the night itself and scaled to about 1, so nothing is fitted and zero
can stand for "absent". Each input carries its own clock, since either may be all there is.
"""

import dataclasses

import numpy as np

from stagejax.frontends.recipe import Computed, Recipe, mostly_recorded
from stagejax.recording import Recording, Signal
from stagejax.signals.binning import step_means
from stagejax.signals.derived import counts_of, heart_rate_of
from stagejax.stages import EPOCH_S

_STEPS = 6
_STEPS_A_MINUTE = 12
_WALCH_QUANTUM = 3.07


def _heart_rate(recording: Recording) -> Computed | None:
    from scipy import ndimage

    if (signal := heart_rate_of(recording)) is None:
        return None
    bpm = _on_steps(signal, recording)
    recorded = bpm > 0
    if not recorded.any():
        return None
    steps = np.arange(len(bpm))
    # Logarithms make a change of 5% the same at any resting rate. Gaps are bridged for the
    # filters only, and blanked again below.
    level = np.interp(steps, steps[recorded], np.log(bpm[recorded]))
    level -= np.median(level[recorded])
    change = np.diff(level, prepend=level[0])
    baseline = _running_median(level, 5)
    local = level - baseline
    floor = ndimage.minimum_filter1d(baseline, 60 * _STEPS_A_MINUTE)
    floor = ndimage.gaussian_filter1d(floor, 20 * _STEPS_A_MINUTE)
    slope = ndimage.gaussian_filter1d(baseline, 3 * _STEPS_A_MINUTE, order=1)
    calm_for, calm_until = _time_between(local > np.quantile(local[recorded], 0.98), recorded)

    def against_night(sizes: np.ndarray, largest: float, minutes: float) -> np.ndarray:
        """Capped, so that one arousal does not pass for minutes of unrest."""
        typical = np.log(_running_mean(np.clip(sizes, 0, largest), recorded, minutes) + 0.002)
        return 2 * (typical - np.median(typical[recorded]))

    channels = {
        "hr": np.arcsinh(level / 0.07),
        "hr_change": np.arcsinh(change / 0.02),
        "hr_local": np.arcsinh(local / 0.03),
        "hr_trend": np.arcsinh((baseline - _running_median(level, 90)) / 0.04),
        "hr_above_floor": np.arcsinh((baseline - floor) / 0.04) - 1,
        "hr_slope": np.arcsinh(slope * 10 * _STEPS_A_MINUTE / 0.02),
        "hr_roughness": against_night(np.abs(change), 0.04, 3),
        "hr_swing": against_night(np.abs(level - _running_median(level, 2)), 0.06, 3),
        "hr_slow_swing": against_night(np.abs(local), 0.08, 10),
        "hr_dips": against_night(-local, 0.08, 5),
        "hr_calm_for": calm_for,
        "hr_calm_until": calm_until,
        **_clock("hr", recorded),
    }
    return _stack(channels, WATCH_HR, recorded), mostly_recorded(bpm, recording.grid.epochs)


def _any_counts(recording: Recording) -> Computed | None:
    if (signal := counts_of(recording)) is None:
        return None
    per_15_s = np.maximum(_on_steps(signal, recording), 0) * signal.rate_hz * 15
    recorded, moving = np.isfinite(per_15_s), per_15_s > 0
    if not recorded.any():
        return None
    still_for, still_until = _time_between(moving, recorded)
    channels = {
        "counts": np.log1p(per_15_s) / 2,
        "counts_share": 4 * np.sqrt(_running_mean(moving, recorded, 10)),
        "still_for": still_for,
        "still_until": still_until,
        **_clock("counts", recorded),
    }
    return _stack(channels, WATCH_COUNTS, recorded), mostly_recorded(
        per_15_s, recording.grid.epochs
    )


def _walch_counts(recording: Recording) -> Computed | None:
    """Other makers' counts are left out: their filters and thresholds admit no conversion."""
    counts = recording.counts
    if counts is not None and counts.scale != "walch":
        # A plain table names no scale, but these counts give themselves away by their quantum.
        quanta = counts.values[counts.values > 0] / _WALCH_QUANTUM
        if counts.scale or not len(quanta) or np.abs(quanta - quanta.round()).max() > 0.01:
            recording = dataclasses.replace(recording, counts=None)
    return _any_counts(recording)


def _clock(name: str, recorded: np.ndarray) -> dict[str, np.ndarray]:
    minutes = np.maximum(np.arange(len(recorded)) - recorded.argmax(), 0) / _STEPS_A_MINUTE
    return {
        f"{name}_elapsed": np.minimum(minutes, 480) / 120 - 2,
        f"{name}_early": 2 * np.exp(-minutes / 30),
        f"{name}_recorded": np.ones(len(recorded)),
    }


def _on_steps(signal: Signal, recording: Recording) -> np.ndarray:
    grid = recording.grid
    return step_means(signal, grid.onset_s, EPOCH_S / _STEPS, grid.epochs * _STEPS)


def _running_median(values: np.ndarray, minutes: float) -> np.ndarray:
    from scipy import ndimage

    size = min(int(minutes * _STEPS_A_MINUTE), len(values) - 1) | 1
    return ndimage.median_filter(values, size, mode="reflect")


def _running_mean(values: np.ndarray, recorded: np.ndarray, minutes: float) -> np.ndarray:
    from scipy import ndimage

    both = np.stack([np.where(recorded, values, 0.0), recorded])
    total, weight = ndimage.uniform_filter1d(
        both, int(minutes * _STEPS_A_MINUTE) | 1, mode="constant"
    )
    return np.maximum(total, 0) / np.maximum(weight, 1e-6)


def _time_between(events: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Log minutes since the last event and until the next. A gap may have held one."""
    steps, marks = np.arange(len(events)), events | ~recorded
    last = np.maximum.accumulate(np.where(marks, steps, -1))
    following = np.minimum.accumulate(np.where(marks, steps, len(steps))[::-1])[::-1]
    minutes = np.stack([steps - last, following - steps]) / _STEPS_A_MINUTE
    return np.log1p(np.minimum(minutes, 90)) - 2


def _stack(channels: dict[str, np.ndarray], recipe: Recipe, recorded: np.ndarray) -> np.ndarray:
    stacked = np.stack([channels[name] for name in recipe.channels], axis=-1)
    return np.where(recorded[:, None], stacked, np.nan)


_HR = (
    *("hr", "hr_change", "hr_local", "hr_trend", "hr_above_floor", "hr_slope"),
    *("hr_roughness", "hr_swing", "hr_slow_swing", "hr_dips", "hr_calm_for", "hr_calm_until"),
)
_COUNTS = ("counts", "counts_share", "still_for", "still_until")
_CLOCK = ("elapsed", "early", "recorded")

WATCH_HR = Recipe(
    _heart_rate, ("hr", "beats", "ppg"), (*_HR, *(f"hr_{name}" for name in _CLOCK)), _STEPS
)
WATCH_ANY_COUNTS = Recipe(
    _any_counts, ("counts", "acc"), (*_COUNTS, *(f"counts_{name}" for name in _CLOCK)), _STEPS
)
WATCH_COUNTS = dataclasses.replace(
    WATCH_ANY_COUNTS,
    compute=_walch_counts,
    unusable="it takes raw acceleration or sleep-accel's counts, since other makers' are "
    "on scales that cannot be converted",
)
