"""The clinical summary of a night: sleep measures and apnea-hypopnea indices.

A night runs from its first scored epoch to its last. Unscored time in between is neither sleep nor
wake, so it is in no total and no denominator, but it does elapse during a latency. What a night
leaves undefined, such as the REM latency of a night without REM, is NaN.
"""

import math
from collections.abc import Sequence

import numpy as np

from stagejax.stages import EPOCH_S, MASKED, Event, class_names

_EPOCH_MIN = EPOCH_S / 60
_WAKE = 0
OF_ONE_NIGHT = (
    *("sleep_efficiency_percent", "sleep_period_min", "sleep_onset_latency_min"),
    *("wake_after_onset_min", "final_wake_min", "awakenings", "rem_latency_min"),
)
"""The measures that mean nothing over a whole day."""


def sleep_measures(labels: np.ndarray, classes: int) -> dict[str, float]:
    """The measures of a night of class labels. Each name ends in its unit."""
    night = labels[span(labels != MASKED)]
    asleep = night > _WAKE
    period = span(asleep)
    sleep_min, scored_min = _minutes(asleep), _minutes(night != MASKED)
    staged = asleep[night != MASKED][: np.count_nonzero(night[: period.stop] != MASKED)]
    after_onset = {
        "sleep_onset_latency_min": period.start * _EPOCH_MIN,
        "wake_after_onset_min": _minutes(night[period] == _WAKE),
        "final_wake_min": _minutes(night[period.stop :] == _WAKE),
        "awakenings": float(np.count_nonzero(staged[:-1] & ~staged[1:])),
    }
    measures = {
        "recording_min": len(night) * _EPOCH_MIN,
        "unscored_min": _minutes(night == MASKED),
        "total_sleep_min": sleep_min,
        "sleep_efficiency_percent": _ratio(100 * sleep_min, scored_min),
        "sleep_period_min": (period.stop - period.start) * _EPOCH_MIN,
        **(after_onset if sleep_min else dict.fromkeys(after_onset, math.nan)),
    }
    names = class_names(classes)
    if "rem" in names:
        rem = np.flatnonzero(night == names.index("rem"))
        measures["rem_latency_min"] = (
            float(rem[0] - period.start) * _EPOCH_MIN if len(rem) else math.nan
        )
    measures |= {f"{name}_min": _minutes(night == label) for label, name in enumerate(names)}
    if classes > 2:
        for name in names[1:]:
            measures[f"{name}_percent"] = _ratio(100 * measures[f"{name}_min"], sleep_min)
    for name in names:
        measures[f"{name}_of_recording_percent"] = _ratio(100 * measures[f"{name}_min"], scored_min)
    # A night with nothing scored is not a night without sleep.
    return measures if scored_min else dict.fromkeys(measures, math.nan)


def apnea_indices(
    labels: np.ndarray, classes: int, events: Sequence[Event], onset_s: float
) -> dict[str, float]:
    """Events an hour of sleep, of REM, of NREM and of all scored time.

    An event belongs to the epoch in which it begins; the first epoch begins at `onset_s`.
    """
    epochs = np.floor((np.array([event.onset_s for event in events]) - onset_s) / EPOCH_S)
    inside = epochs[(epochs >= 0) & (epochs < len(labels))].astype(int)
    counts = np.bincount(inside, minlength=len(labels))
    during = {"ahi_per_h": labels > _WAKE, "recording_ahi_per_h": labels != MASKED}
    if "rem" in class_names(classes):
        rem = labels == class_names(classes).index("rem")
        during |= {"rem_ahi_per_h": rem, "nrem_ahi_per_h": (labels > _WAKE) & ~rem}
    return {name: _ratio(60 * counts[when].sum(), _minutes(when)) for name, when in during.items()}


def span(flags: np.ndarray) -> slice:
    """From the first true flag to the last."""
    where = np.flatnonzero(flags)
    return slice(int(where[0]), int(where[-1]) + 1) if len(where) else slice(0, 0)


def _minutes(flags: np.ndarray) -> float:
    return int(np.count_nonzero(flags)) * _EPOCH_MIN


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan
