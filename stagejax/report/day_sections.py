"""The section of a report on people who were recorded for days: actograms and nights."""

import datetime
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from stagejax.evaluation.days import joined_days, night_table, periods_of, regularity
from stagejax.evaluation.nights import Night
from stagejax.features import Prediction
from stagejax.readers.parsing.clocks import DAY_S, is_dated, later, seconds_to
from stagejax.report.night_text import moment
from stagejax.report.page import Page
from stagejax.report.style import CLASS_COLOURS, MASK, label, number, printable
from stagejax.report.tables import Table
from stagejax.stages import EPOCH_S, MASKED, moved_epochs

_DAY = int(DAY_S / EPOCH_S)
_STATES = {
    "Unscored or not worn": MASK,
    "Wake": "#fdf3d3",
    "Main sleep": CLASS_COLOURS["deep"],
    "Nap": CLASS_COLOURS["light"],
}
_LISTED = ("total_sleep_min", "sleep_efficiency_percent", "wake_after_onset_min", "nap_sleep_min")
_MOST_ACTOGRAMS = 100


def add_days(page: Page, people: Iterable[Sequence[Night]]) -> None:
    """For each person whose predictions lie on one clock, and cover most of a day or more."""
    nights: list[dict[str, Any]] = []
    spreads: list[dict[str, Any]] = []
    for found in people:
        days, name = joined_days([night.prediction for night in found]), found[0].subject
        if days is None or len(days.probabilities) < 0.75 * _DAY:
            continue
        if not spreads:
            page.section("Days")
        if len(spreads) < _MOST_ACTOGRAMS:
            caption = f"{printable(name)}: a row is two days, the second of which begins the next."
            page.figure(f"actogram_{name}", actogram(days), caption)
        nights += [{"subject": name} | row for row in night_table(days)]
        spreads.append({"subject": name} | regularity(days))
    if len(spreads) > _MOST_ACTOGRAMS:
        page.note(f"Only the first {_MOST_ACTOGRAMS} people have an actogram.")
    if nights:
        keys = [*_LISTED, "recorded_percent"]
        cells = [
            [row["subject"], str(row["night"]), moment(row, "onset"), moment(row, "offset")]
            + [number(row[key], 0) for key in keys]
            for row in nights
        ]
        table = Table(["Subject", "Night", "Onset", "Offset", *map(label, keys)], cells, nights)
        page.table("main_sleeps", table, "A nap counts with the main sleep that is nearest to it.")
    if spreads := [row for row in spreads if row["nights"] > 1]:
        keys = list(spreads[0])[1:]
        cells = [[row["subject"], *(number(row[key], 0) for key in keys)] for row in spreads]
        page.table(
            "regularity",
            Table(["Subject", *map(label, keys)], cells, spreads),
            "The index is 100 if every moment is as it was 24 hours before, and 0 if by chance. "
            "Standard deviations are over the main sleeps.",
        )


def actogram(days: Prediction) -> Figure:
    """Double-plotted, so that no sleep is cut in two, whatever its hour."""
    labels = days.labels
    states = np.select([labels == MASKED, labels == 0], [0, 1], 2).astype(np.int8)
    for nap in (period for period in periods_of(days) if not period.main):
        first, last = (round((s - days.onset_s) / EPOCH_S) for s in (nap.onset_s, nap.end_s))
        states[first:last] += states[first:last] == 2
    rows = {}
    for name, midnight_s in _midnights(days):
        row = moved_epochs(states, midnight_s - days.onset_s, 2 * _DAY, 0)
        if row[:_DAY].any():
            rows[name] = row
    rows = rows or {"": np.zeros(2 * _DAY, np.int8)}
    figure = Figure(figsize=(9, 1.2 + min(0.22 * len(rows), 12)), layout="constrained")
    axes = figure.add_subplot()
    axes.imshow(
        list(rows.values()),
        ListedColormap(list(_STATES.values())),
        vmin=0,
        vmax=3,
        aspect="auto",
        interpolation="nearest",
        interpolation_stage="data",
        extent=(0, 48, len(rows), 0),
    )
    step = 1 + len(rows) // 50
    axes.set_yticks(np.arange(len(rows))[::step] + 0.5, list(rows)[::step])
    axes.hlines(range(1, len(rows)), 0, 48, "white", linewidth=1.5 / step)
    axes.set_xticks(range(0, 49, 6), [f"{hour % 24:02}:00" for hour in range(0, 49, 6)])
    axes.set_xlabel("Clock time" if days.start else "Time from the start, by the day")
    axes.grid(False)
    handles = [Patch(color=colour, label=name) for name, colour in _STATES.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    return figure


def _midnights(days: Prediction) -> Iterable[tuple[str, float]]:
    start = days.start
    for day in range(len(days.probabilities) // _DAY + 2):
        if start is None:
            yield f"Day {day + 1}", DAY_S * (days.onset_s // DAY_S + day)
            continue
        date = later(start, days.onset_s).date() + datetime.timedelta(day)
        name = f"{date:%a %Y-%m-%d}" if is_dated(start) else f"Day {day + 1}"
        yield name, seconds_to(start, datetime.datetime.combine(date, datetime.time()))
