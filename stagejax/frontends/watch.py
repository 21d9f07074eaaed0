"""What a smart watch gives: heart rate and movement, every 5 s.

Every channel is relative to the night itself and scaled to about 1, so nothing is fitted and zero
can stand for "absent". Each input carries its own clock, since either may be all there is.
"""

import dataclasses

import numpy as np

from stagejax.frontends.recipe import Computed, Recipe, mostly_recorded
from stagejax.frontends.steps import (
    STEPS,
    STEPS_A_MINUTE,
    against_night,
    on_steps,
    running_mean,
    running_median,
)
from stagejax.recording import Recording
from stagejax.signals.counts import scale_of
from stagejax.signals.derived import counts_of, heart_rate_of


def _heart_rate(recording: Recording) -> Computed | None:
    from scipy import ndimage

    if (signal := heart_rate_of(recording)) is None:
        return None
    bpm = on_steps(signal, recording)
    recorded = bpm > 0
    if not recorded.any():
        return None
    steps = np.arange(len(bpm))
    # Logarithms make a change of 5% the same at any resting rate. Gaps are bridged for the
    # filters only, and blanked again below.
    level = np.interp(steps, steps[recorded], np.log(bpm[recorded]))
    level -= np.median(level[recorded])
    change = np.diff(level, prepend=level[0])
    baseline = running_median(level, 5)
    local = level - baseline
    floor = ndimage.minimum_filter1d(baseline, 60 * STEPS_A_MINUTE)
    floor = ndimage.gaussian_filter1d(floor, 20 * STEPS_A_MINUTE)
    slope = ndimage.gaussian_filter1d(baseline, 3 * STEPS_A_MINUTE, order=1)
    calm_for, calm_until = _time_between(local > np.quantile(local[recorded], 0.98), recorded)

    channels = {
        "hr": np.arcsinh(level / 0.07),
        "hr_change": np.arcsinh(change / 0.02),
        "hr_local": np.arcsinh(local / 0.03),
        "hr_trend": np.arcsinh((baseline - running_median(level, 90)) / 0.04),
        "hr_above_floor": np.arcsinh((baseline - floor) / 0.04) - 1,
        "hr_slope": np.arcsinh(slope * 10 * STEPS_A_MINUTE / 0.02),
        "hr_roughness": against_night(np.abs(change), recorded, 0.04, 3),
        "hr_swing": against_night(np.abs(level - running_median(level, 2)), recorded, 0.06, 3),
        "hr_slow_swing": against_night(np.abs(local), recorded, 0.08, 10),
        "hr_dips": against_night(-local, recorded, 0.08, 5),
        "hr_calm_for": calm_for,
        "hr_calm_until": calm_until,
        **_clock("hr", recorded),
    }
    return _stack(channels, WATCH_HR, recorded), mostly_recorded(bpm, recording.grid.epochs)


def _any_counts(recording: Recording) -> Computed | None:
    if (signal := counts_of(recording)) is None:
        return None
    per_15_s = np.maximum(on_steps(signal, recording), 0) * signal.rate_hz * 15
    recorded, moving = np.isfinite(per_15_s), per_15_s > 0
    if not recorded.any():
        return None
    still_for, still_until = _time_between(moving, recorded)
    channels = {
        "counts": np.log1p(per_15_s) / 2,
        "counts_share": 4 * np.sqrt(running_mean(moving, recorded, 10)),
        "still_for": still_for,
        "still_until": still_until,
        **_clock("counts", recorded),
    }
    return _stack(channels, WATCH_COUNTS, recorded), mostly_recorded(
        per_15_s, recording.grid.epochs
    )


def _walch_counts(recording: Recording) -> Computed | None:
    """Other makers' counts are left out: their filters and thresholds admit no conversion."""
    if recording.counts is not None and scale_of(recording.counts) != "walch":
        recording = dataclasses.replace(recording, counts=None)
    return _any_counts(recording)


def _clock(name: str, recorded: np.ndarray) -> dict[str, np.ndarray]:
    minutes = np.maximum(np.arange(len(recorded)) - recorded.argmax(), 0) / STEPS_A_MINUTE
    return {
        f"{name}_elapsed": np.minimum(minutes, 480) / 120 - 2,
        f"{name}_early": 2 * np.exp(-minutes / 30),
        f"{name}_recorded": np.ones(len(recorded)),
    }


def _time_between(events: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Log minutes since the last event and until the next. A gap may have held one."""
    steps, marks = np.arange(len(events)), events | ~recorded
    last = np.maximum.accumulate(np.where(marks, steps, -1))
    following = np.minimum.accumulate(np.where(marks, steps, len(steps))[::-1])[::-1]
    minutes = np.stack([steps - last, following - steps]) / STEPS_A_MINUTE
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
    _heart_rate, ("hr", "beats", "ppg"), (*_HR, *(f"hr_{name}" for name in _CLOCK)), STEPS
)
WATCH_ANY_COUNTS = Recipe(
    _any_counts, ("counts", "acc"), (*_COUNTS, *(f"counts_{name}" for name in _CLOCK)), STEPS
)
WATCH_COUNTS = dataclasses.replace(
    WATCH_ANY_COUNTS,
    compute=_walch_counts,
    unusable="it takes raw acceleration or sleep-accel's counts, since other makers' are "
    "on scales that cannot be converted",
)
