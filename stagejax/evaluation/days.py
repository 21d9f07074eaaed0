"""Many days of one person: a row for each night, and how regular their sleep is."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stagejax.evaluation.measures import sleep_measures, span
from stagejax.features import Prediction, SleepPeriod
from stagejax.readers.parsing.clocks import DAY_S, is_dated, later, seconds_to
from stagejax.stages import EPOCH_S, MASKED

_DAY = int(DAY_S / EPOCH_S)


def periods_of(prediction: Prediction) -> tuple[SleepPeriod, ...]:
    if prediction.periods is None:
        return (SleepPeriod(prediction.onset_s, prediction.end_s),)
    return prediction.periods


def period_rows(prediction: Prediction) -> list[dict[str, Any]]:
    """Each sleep period's measures. `onset` and `offset` are of its first and last sleep."""
    rows = []
    for period in periods_of(prediction):
        part = prediction.between(period.onset_s, period.end_s)
        asleep = span(part.labels > 0)
        onset_s, offset_s = (
            part.onset_s + EPOCH_S * epoch if asleep.stop else math.nan
            for epoch in (asleep.start, asleep.stop)
        )
        row = {
            "kind": "main" if period.main else "nap",
            "onset": _clock(prediction, onset_s),
            "offset": _clock(prediction, offset_s),
            "onset_s": onset_s,
            "offset_s": offset_s,
            "in_bed_s": period.onset_s,
            "out_of_bed_s": period.end_s,
            "recorded_percent": 100 * float(part.valid.mean()) if len(part.valid) else 0.0,
        }
        rows.append(row | sleep_measures(part.labels, part.classes))
    return rows


def night_table(prediction: Prediction) -> list[dict[str, Any]]:
    """A row for each main sleep. A nap counts with the one that is nearest to it."""
    rows = period_rows(prediction)
    nights = [row | {"naps": 0, "nap_sleep_min": 0.0} for row in rows if row["kind"] == "main"]
    for nap in (row for row in rows if row["kind"] == "nap" and nights):
        apart_s = [
            max(night["in_bed_s"] - nap["out_of_bed_s"], nap["in_bed_s"] - night["out_of_bed_s"])
            for night in nights
        ]
        night = nights[int(np.argmin(apart_s))]
        night["naps"] += 1
        night["nap_sleep_min"] += np.nan_to_num(nap["total_sleep_min"]).item()
    return [
        {"night": number} | {key: value for key, value in night.items() if key != "kind"}
        for number, night in enumerate(nights, 1)
    ]


def regularity(prediction: Prediction) -> dict[str, float]:
    """Over the main sleeps, and NaN with fewer than two.

    The index is that of Phillips et al. 2017: 100 if every moment is as it was 24 hours before,
    and 0 if by chance. Unscored time is left out, and a day's worth of pairs must remain.
    """
    nights = [row for row in night_table(prediction) if row["total_sleep_min"] > 0]
    labels = prediction.labels
    paired = (labels[_DAY:] != MASKED) & (labels[:-_DAY] != MASKED)
    same = ((labels[_DAY:] > 0) == (labels[:-_DAY] > 0))[paired]
    # A watch that is worn only in bed would seem regular whatever its wearer did.
    enough = len(same) >= max(_DAY, 0.5 * (len(labels) - _DAY))
    found = {
        "nights": float(len(nights)),
        "sleep_regularity_index": 200 * float(same.mean()) - 100 if enough else math.nan,
    }
    times_s = {key: np.array([row[f"{key}_s"] for row in nights]) for key in ("onset", "offset")}
    times_s["midpoint"] = (times_s["onset"] + times_s["offset"]) / 2
    for key, moments_s in times_s.items():
        of_day_s = np.array([time_of_day_s(prediction, moment_s) for moment_s in moments_s])
        found[f"{key}_sd_min"] = _sd(_unwrapped(of_day_s) / 60)
    return found | {"total_sleep_sd_min": _sd([row["total_sleep_min"] for row in nights])}


def joined_days(predictions: Sequence[Prediction]) -> Prediction | None:
    """One person's predictions on one clock; None if they overlap, or their clocks do not tell."""
    first = predictions[0]
    shifts_s = []
    for prediction in predictions:
        zero, start = first.start, prediction.start
        if start != zero and not (zero and start and is_dated(zero) and is_dated(start)):
            return None
        shifts_s.append(seconds_to(zero, start) if zero and start else 0.0)
    placed = sorted(zip(shifts_s, predictions, strict=True), key=lambda x: x[0] + x[1].onset_s)
    onset_s = placed[0][0] + placed[0][1].onset_s
    parts, periods, epochs = [], [], 0
    for shift_s, prediction in placed:
        gap = round((shift_s + prediction.onset_s - onset_s) / EPOCH_S) - epochs
        if gap < -1 or prediction.classes != first.classes:
            return None
        parts += [np.full((max(gap, 0), first.classes), np.nan, np.float32)]
        parts += [prediction.probabilities[max(-gap, 0) :]]
        epochs += gap + len(prediction.probabilities)
        periods += [
            SleepPeriod(period.onset_s + shift_s, period.end_s + shift_s, period.main)
            for period in periods_of(prediction)
        ]
    return dataclasses.replace(
        first, probabilities=np.concatenate(parts), onset_s=onset_s, periods=tuple(periods)
    )


def time_of_day_s(prediction: Prediction, seconds: float) -> float:
    """Without a clock, days begin at time zero."""
    if prediction.start is None:
        return seconds % DAY_S
    clock = later(prediction.start, seconds)
    return 3600.0 * clock.hour + 60 * clock.minute + clock.second


def _clock(prediction: Prediction, seconds: float) -> str:
    start = prediction.start
    if start is None or math.isnan(seconds):
        return ""
    moment = later(start, seconds)
    return moment.isoformat(timespec="seconds") if is_dated(start) else f"{moment:%H:%M:%S}"


def _unwrapped(of_day_s: np.ndarray) -> np.ndarray:
    """Seconds from their mean around the clock, so that 23:50 and 00:10 are 20 minutes apart."""
    mean_s = np.angle(np.exp(2j * np.pi * of_day_s / DAY_S).sum()) * DAY_S / (2 * np.pi)
    return (of_day_s - mean_s + DAY_S / 2) % DAY_S - DAY_S / 2


def _sd(values: Sequence[float] | np.ndarray) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
