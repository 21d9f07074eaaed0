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
    local = _running_median(level, 5)
    swing = np.abs(level - _running_median(level, 2))

    def against_night(values: np.ndarray, minutes: float) -> np.ndarray:
        typical = np.log(_running_mean(values, recorded, minutes) + 0.002)
        return 2 * (typical - np.median(typical[recorded]))

    channels = {
        "hr": np.arcsinh(level / 0.07),
        "hr_change": np.arcsinh(change / 0.02),
        "hr_local": np.arcsinh((level - local) / 0.03),
        "hr_trend": np.arcsinh((local - _running_median(level, 90)) / 0.04),
        "hr_swing": against_night(np.minimum(swing, 0.06), 3),
        "hr_slow_swing": against_night(np.minimum(np.abs(level - local), 0.08), 10),
        "hr_roughness": against_night(np.minimum(np.abs(change), 0.04), 3),
        **_clock("hr", recorded),
    }
    return _stack(channels, recorded), mostly_recorded(bpm, recording.grid.epochs)


def _any_counts(recording: Recording) -> Computed | None:
    if (signal := counts_of(recording)) is None:
        return None
    per_15_s = np.maximum(_on_steps(signal, recording), 0) * signal.rate_hz * 15
    recorded, moving = np.isfinite(per_15_s), per_15_s > 0
    if not recorded.any():
        return None
    steps = np.arange(len(moving))
    last = np.maximum.accumulate(np.where(moving | ~recorded, steps, -1))
    following = np.minimum.accumulate(np.where(moving | ~recorded, steps, len(steps))[::-1])[::-1]
    channels = {
        "counts": np.log1p(per_15_s) / 2,
        "counts_share": 4 * np.sqrt(_running_mean(moving, recorded, 10)),
        "still_for": _log_minutes(steps - last),
        "still_until": _log_minutes(following - steps),
        **_clock("counts", recorded),
    }
    return _stack(channels, recorded), mostly_recorded(per_15_s, recording.grid.epochs)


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


def _log_minutes(steps: np.ndarray) -> np.ndarray:
    return np.log1p(np.minimum(steps / _STEPS_A_MINUTE, 90)) - 2


def _stack(channels: dict[str, np.ndarray], recorded: np.ndarray) -> np.ndarray:
    return np.where(recorded[:, None], np.stack(list(channels.values()), axis=-1), np.nan)


_HR = ("hr", "hr_change", "hr_local", "hr_trend", "hr_swing", "hr_slow_swing", "hr_roughness")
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
