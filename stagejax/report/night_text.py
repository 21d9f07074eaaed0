"""What `predict` says of its recordings in a terminal."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from stagejax.evaluation.days import period_rows
from stagejax.features import Prediction
from stagejax.report.style import count, number

Figures = Mapping[str, Mapping[str, float]]


def format_predictions(
    predictions: Mapping[str, Prediction], measures: Figures, regularity: Figures
) -> list[str]:
    lines: list[str] = []
    expected = ""
    for name, prediction in predictions.items():
        lines += _recording(name, prediction, measures[name])
        if prediction.expected not in ("", expected) and prediction.periods != ():
            lines.append(f"  {(expected := prediction.expected)}")
    lines += [
        f"{name}: over {days['nights']:.0f} nights, the midpoint of sleep has an SD of "
        f"{days['midpoint_sd_min']:.0f} min; regularity index "
        f"{number(days['sleep_regularity_index'], 0)}"
        for name, days in regularity.items()
        if days["nights"] > 1
    ]
    return lines


def _recording(name: str, prediction: Prediction, measures: Mapping[str, float]) -> Iterator[str]:
    rows = period_rows(prediction)
    if math.isnan(measures["total_sleep_min"]):
        yield f"{name}: no sleep was found, and no epoch could be scored"
    elif not rows:
        yield f"{name}: no sleep was found; {measures['wake_min']:.0f} min awake"
    elif rows[0]["out_of_bed_s"] - rows[0]["in_bed_s"] == prediction.end_s - prediction.onset_s:
        yield f"{name}: {_slept(measures)}"
    else:
        periods = count(len(rows), "period")
        yield f"{name}: {measures['total_sleep_min']:.0f} min asleep in {periods}"
        for row in rows:
            kind = "main sleep" if row["kind"] == "main" else "nap"
            times = f"{moment(row, 'onset')} to {moment(row, 'offset')}"
            slept = f"{times}: {_slept(row)}" if row["total_sleep_min"] > 0 else "without sleep"
            yield f"  {kind} {slept}, {row['recorded_percent']:.0f}% recorded"


def _slept(measures: Mapping[str, Any]) -> str:
    return (
        f"{measures['total_sleep_min']:.0f} min asleep, "
        f"efficiency {measures['sleep_efficiency_percent']:.0f}%"
    )


def moment(row: Mapping[str, Any], key: str) -> str:
    """A period's onset or offset: by the clock, to the minute, or else in hours."""
    return row[key][:19].replace("T", " ")[:-3] or f"{number(row[f'{key}_s'] / 3600, 1)} h"
