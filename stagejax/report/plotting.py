"""Matplotlib in the report's style, without pyplot and without touching the user's settings."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from stagejax.report.style import INK, MUTED, RULE, SERIES_COLOURS, printable

_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.formatter.useoffset": False,
    "axes.labelcolor": INK,
    "axes.prop_cycle": cycler(color=SERIES_COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.labelsize": 9,
    "font.size": 9,
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "savefig.dpi": 160,
    "svg.fonttype": "none",  # words stay editable
    "svg.hashsalt": "stagejax",  # the same report gives the same bytes
    "text.color": INK,
    "text.parse_math": False,  # a name may hold dollar signs
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Figures must be both made and rendered inside this."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(n: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """A figure of `n` panels, each of `width` by `height` inches."""
    columns = min(n, columns)
    rows = math.ceil(n / columns)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(n)]


def panel_title(name: str) -> str:
    """A point's name, broken between its settings to fit a small panel."""
    return textwrap.fill(printable(name, 90).replace(", ", ",").replace(",", ", "), 32)


def render(figure: Figure, kind: str) -> bytes:
    """As "png" or "svg"."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata={"Date": None} if kind == "svg" else None)
    figure.set_layout_engine("none")  # laying out is most of the work, and once is enough
    return buffer.getvalue()


def dot_style(n: int) -> dict[str, Any]:
    """Scatter options for `n` dots: fainter as they crowd, and not thousands of SVG elements."""
    crowded = n > 200
    return {
        "s": 5 if crowded else 16,
        "alpha": 0.3 if crowded else 0.75,
        "linewidths": 0,
        "rasterized": crowded,
    }


def spread(axes: Axes, position: int, values: Sequence[float], colour: str) -> None:
    """A row of dots, one a value, under a box of their quartiles."""
    dots = np.asarray(values, float)
    dots = dots[np.isfinite(dots)]
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(dots))
    axes.scatter(dots, position + jitter, color=colour, **dot_style(len(dots)))
    if len(dots) > 1:
        low, median, high = np.percentile(dots, [25, 50, 75])
        top, bottom = position - 0.3, position + 0.3
        axes.plot([low, high, high, low, low], [top, top, bottom, bottom, top], color=INK, lw=0.7)
        axes.plot([median, median], [top, bottom], color=INK, lw=1.8, solid_capstyle="butt")


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Labels the rows of `spread`, the first on top."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
