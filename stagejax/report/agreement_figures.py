"""Figures of how two scorings agree."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stagejax.evaluation.confusion import kappa
from stagejax.report.plotting import dot_style, name_rows, panel_title, panels, spread
from stagejax.report.style import (
    CLASS_COLOURS,
    INK,
    MUTED,
    SERIES_COLOURS,
    is_defined,
    label,
    number,
    printable,
)
from stagejax.stages import class_names


def confusion_figure(confusions: Mapping[str, np.ndarray], other: str) -> Figure:
    """A titled panel for each matrix, shaded by the share of its row."""
    figure, axes = panels(len(confusions), 4 if len(confusions) in (4, 7, 8) else 3, 3.1, 3.1)
    for panel, (title, counts) in zip(axes, confusions.items(), strict=True):
        names = [label(name) for name in class_names(len(counts))]
        totals = counts.sum(axis=1, keepdims=True)
        shares = counts / np.maximum(totals, 1)
        panel.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        for (row, column), share in np.ndenumerate(shares):
            text = f"{share:.0%}\n{counts[row, column]:,.0f}" if totals[row, 0] else "n/a"
            colour = "white" if share > 0.55 else INK
            panel.text(column, row, text, ha="center", va="center", color=colour, size=7.5)
        panel.set_xticks(range(len(names)), names)
        panel.set_yticks(range(len(names)), names)
        panel.set_title(f"{panel_title(title)}\nkappa {number(float(kappa(counts)))}", size=9)
        panel.set(xlabel=other, ylabel="Reference")
        panel.spines[:].set_visible(False)
        panel.tick_params(length=0)
    return figure


def night_spread_figure(results: Mapping[str, Any]) -> Figure:
    nights = results["nights"]
    rows = [
        (label(metric), [night[metric] for night in nights], MUTED)
        for metric in ("accuracy", "kappa", "macro_f1")
    ]
    rows += [
        (f"{label(name)} F1", [night["f1"][name] for night in nights], CLASS_COLOURS[name])
        for name in results["class_names"]
    ]
    if len(results["cohorts"]) > 1:
        rows += [
            (
                f"Kappa, cohort {printable(cohort, 24)}",
                [night["kappa"] for night in nights if night["cohort"] == cohort],
                MUTED,
            )
            for cohort in results["cohorts"]
        ]
    figure, (axes,) = panels(1, 1, 8, 0.7 + 0.36 * len(rows))
    for position, (_, values, colour) in enumerate(rows):
        spread(axes, position, values, colour)
    name_rows(axes, [name for name, _, _ in rows])
    axes.set(xlim=(min(-0.02, axes.get_xlim()[0]), 1.02), xlabel="Value on one night")
    return figure


def calibration_figure(calibration: Mapping[str, Any]) -> Figure:
    confidence, accuracy, epochs = (
        np.array([row[key] for row in calibration["bins"]])
        for key in ("confidence", "accuracy", "epochs")
    )
    figure, (curve, histogram) = panels(2, 2, 3.7, 3.1)
    curve.plot([0, 1], [0, 1], color=MUTED, lw=0.8, ls="--", label="Perfect calibration")
    shown = epochs >= min(20, epochs.max())  # the accuracy of a handful of epochs is noise
    curve.plot(confidence[shown], accuracy[shown], marker="o", label="Model", clip_on=False)
    curve.set(xlim=(0, 1), ylim=(0, 1), xlabel="Confidence", ylabel="Accuracy")
    curve.legend(loc="upper left")
    tenths = (np.ceil(10 * confidence).clip(1, 10) - 0.5) / 10
    histogram.bar(tenths, 100 * epochs / epochs.sum(), width=0.09)
    histogram.set(xlim=(0, 1), xlabel="Confidence", ylabel="Share of epochs (%)")
    return figure


def bland_altman_figure(
    measures: Mapping[str, tuple[np.ndarray, np.ndarray]], errors: Mapping[str, Any], other: str
) -> Figure:
    """A panel for each measure, from the reference's and the other's value on each night."""
    figure, axes = panels(len(measures), 2 if len(measures) == 4 else 3, 3.5, 2.6)
    for panel, (name, (first, second)) in zip(axes, measures.items(), strict=True):
        both = np.isfinite(first + second)
        _bland_altman(panel, (first + second)[both] / 2, (second - first)[both], errors[name])
        panel.set(
            title=label(name), xlabel="Mean of the two", ylabel=f"{other} \N{MINUS SIGN} reference"
        )
    return figure


def _bland_altman(
    axes: Axes, mean: np.ndarray, difference: np.ndarray, error: Mapping[str, Any]
) -> None:
    axes.axhline(0, color=MUTED, lw=0.5)
    axes.scatter(mean, difference, color=SERIES_COLOURS[0], **dot_style(len(mean)))
    levels: Sequence[float] = [error["bias"], *(error["limits"] if error["sd"] else ())]
    for level, dashes in zip(levels, ("-", "--", "--"), strict=False):
        axes.axhline(level, color=INK, lw=1, ls=dashes)
        place = axes.get_yaxis_transform()
        axes.text(1.03, level, f"{level:+z.1f}", transform=place, va="center", size=8)
    line = error["proportional_bias"]
    if is_defined(line["p"]) and line["p"] < 0.05:
        ends = np.array([mean.min(), mean.max()])
        axes.plot(ends, line["intercept"] + line["slope"] * ends, color="#d55e00", ls=":", lw=1.8)
    axes.margins(0.08)
    axes.locator_params(nbins=5)
