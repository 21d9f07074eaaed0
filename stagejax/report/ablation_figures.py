"""Figures of how agreement depends on a setting."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from stagejax.report.plotting import name_rows, panel_title, panels, spread
from stagejax.report.style import CLASS_COLOURS, INK, SERIES_COLOURS, label, printable

_MARKERS = "osD^v"


def point_spread_figure(
    kappas: Mapping[str, Mapping[str, Sequence[float]]], marks: Mapping[tuple[str, str], str]
) -> Figure:
    """Each night's kappa by cohort and point, with a bracket for each marked pair of points."""
    points = list(dict.fromkeys(point for cohort in kappas.values() for point in cohort))
    names = [printable(point, 64) for point in points]
    figure, axes = panels(len(kappas), 1, 8.5, 0.9 + 0.38 * len(points))
    for panel, (cohort, by_point) in zip(axes, kappas.items(), strict=True):
        for point, values in by_point.items():
            spread(panel, points.index(point), values, SERIES_COLOURS[0])
        name_rows(panel, names)
        panel.set(xlabel="Kappa on one night", title=printable(cohort, 60))
    low = min(-0.02, *(panel.get_xlim()[0] for panel in axes))
    for panel in axes:
        panel.set_xlim(low, 1.02)
    place = axes[0].get_yaxis_transform()
    rows = {tuple(map(points.index, pair)): mark for pair, mark in marks.items()}
    for lane, (ends, mark) in enumerate(sorted(rows.items(), key=lambda r: abs(r[0][1] - r[0][0]))):
        x = 1.03 + 0.04 * lane
        xs, ys = [x - 0.01, x, x, x - 0.01], [ends[0], ends[0], ends[1], ends[1]]
        axes[0].plot(xs, ys, color=INK, lw=0.7, transform=place, clip_on=False)
        axes[0].text(x + 0.007, sum(ends) / 2, mark, transform=place, rotation=90, va="center")
    return figure


def trend_figure(axis: str, series: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    """Kappa and each class's F1 against a numeric setting, in a titled panel for each series.

    A row has the setting as `x`, `kappa` and `f1_<class>`, and may have their `_sd`.
    """
    size = (7, 3.8) if len(series) == 1 else (3.5, 3.0)
    figure, axes = panels(len(series), 3, *size)
    legend = {}
    for panel, (title, unsorted) in zip(axes, series.items(), strict=True):
        rows = sorted(unsorted, key=lambda row: row["x"])
        xs = [row["x"] for row in rows]
        names = [name for name in CLASS_COLOURS if all(f"f1_{name}" in row for row in rows)]
        lines: list[tuple[str, str, dict[str, Any]]] = [
            (f"f1_{name}", f"{label(name)} F1", {"color": CLASS_COLOURS[name], "marker": marker})
            for name, marker in zip(names, itertools.cycle(_MARKERS))
        ]
        lines.append(("kappa", "Kappa", {"color": INK, "marker": "x", "linestyle": "--"}))
        for key, name, style in lines:
            ys, sds = ([row.get(k, float("nan")) for row in rows] for k in (key, f"{key}_sd"))
            panel.errorbar(xs, ys, sds, fmt="none", ecolor=style["color"], elinewidth=0.8)
            (legend[name],) = panel.plot(xs, ys, **style)
        if xs[0] > 0 and xs[-1] / xs[0] >= 8:
            panel.set_xscale("log")
            panel.minorticks_off()
        panel.set_xticks(xs, [f"{x:g}" for x in xs], rotation=45 * (len(xs) > 1.8 * size[0]))
        panel.set(xlabel=printable(axis, 44), ylabel="Pooled value")
        panel.set_title(panel_title(title), size=9)
        panel.set_ylim(min(0, panel.get_ylim()[0]), 1.02)
        panel.grid(axis="y")
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=6)
    return figure
