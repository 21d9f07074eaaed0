"""Heart rate at whatever pace a watch exports it: every second, or every ten minutes.

It has the channels of `watch_hr`, and more that need only slow readings or no start at lights-off.
A channel is zero wherever the readings are too far apart to show what it measures.
"""

import dataclasses

import numpy as np

from stagejax.frontends.recipe import Computed, Recipe
from stagejax.frontends.steps import (
    STEPS,
    STEPS_A_MINUTE,
    against_night,
    on_steps,
    running_mean,
    running_median,
)
from stagejax.frontends.watch import WATCH_HR
from stagejax.recording import Recording
from stagejax.signals.derived import heart_rate_of
from stagejax.signals.gaps import bridge
from stagejax.signals.readings import interpolated, pace

_FASTEST_S = 5
_SLOWEST_S = {
    20: ("hr_change", "hr_roughness", "hr_fast_share"),
    45: ("hr_swing",),
    150: ("hr_local", "hr_slow_swing", "hr_dips", "hr_calm_for", "hr_calm_until", "hr_own_swing"),
}


def _heart_rate(recording: Recording) -> Computed | None:
    if (signal := heart_rate_of(recording)) is None:
        return None
    signal = interpolated(signal)
    if (computed := WATCH_HR.compute(dataclasses.replace(recording, hr=signal))) is None:
        return None
    channels = dict(zip(WATCH_HR.channels, computed[0].T, strict=True))
    recorded = np.isfinite(channels["hr"])
    level = bridge(np.log(np.where(recorded, on_steps(signal, recording), np.nan)))
    pace_s = np.maximum(bridge(on_steps(pace(signal), recording)), _FASTEST_S)
    minutes_left = (np.flatnonzero(recorded)[-1] - np.arange(len(level))).clip(0) / STEPS_A_MINUTE
    channels |= _levels(level, recorded) | _swings(level, recorded)
    channels |= {
        "hr_pace": np.log(pace_s / _FASTEST_S) / 2,
        "hr_left": np.minimum(minutes_left, 480) / 120 - 2,
        "hr_late": 2 * np.exp(-minutes_left / 15),
    }
    for slowest_s, names in _SLOWEST_S.items():
        channels |= {name: channels[name] * (pace_s <= slowest_s) for name in names}
    stacked = np.stack([channels[name] for name in WRIST_HR.channels], axis=-1)
    return np.where(recorded[:, None], stacked, np.nan), computed[1]


def _levels(level: np.ndarray, recorded: np.ndarray) -> dict[str, np.ndarray]:
    """In units of the night's own spread, which differs severalfold between people."""
    smooth, steps = running_median(level, 3), np.arange(len(level))
    line = np.polyfit(steps[recorded], smooth[recorded], 1 if recorded.sum() > 2 else 0)
    detrended = smooth - np.polyval(line, steps)
    # Rounded, or the last digits of a steady rate would be ranked.
    ranks = np.searchsorted(np.sort(smooth[recorded].round(5)), smooth.round(5)) / recorded.sum()
    spread = 1.5 * np.median(np.abs(detrended[recorded])) + 0.005
    return {"hr_rank": 3 * (ranks - 0.5), "hr_detrended": np.arcsinh(detrended / spread)}


def _swings(level: np.ndarray, recorded: np.ndarray) -> dict[str, np.ndarray]:
    from scipy import ndimage

    def blurred(seconds: float) -> np.ndarray:
        return ndimage.gaussian_filter1d(level, seconds * STEPS_A_MINUTE / 60)

    fast = against_night(np.abs(level - blurred(7.5)), recorded, 0.03, 4)
    slow = against_night(np.abs(blurred(10) - blurred(60)), recorded, 0.04, 4)
    drift = np.abs(np.gradient(blurred(60))) * 2 * STEPS_A_MINUTE
    swing = np.abs(blurred(15) - running_median(level, 5)).clip(max=0.05)
    return {
        "hr_wander": against_night(np.abs(level - running_median(level, 20)), recorded, 0.08, 20),
        "hr_drift": against_night(drift, recorded, 0.05, 12),
        "hr_fast_share": fast - slow,
        "hr_own_swing": 1.5 * (np.log(running_mean(swing, recorded, 5) + 0.002) + 4),
    }


_MORE = (
    *("hr_rank", "hr_detrended", "hr_wander", "hr_drift", "hr_fast_share", "hr_own_swing"),
    *("hr_pace", "hr_left", "hr_late"),
)
WRIST_HR = Recipe(_heart_rate, WATCH_HR.kinds, (*WATCH_HR.channels, *_MORE), STEPS)
