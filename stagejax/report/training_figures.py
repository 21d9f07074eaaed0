"""Figures of how a model was trained and what it attends to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from stagejax.report.plotting import name_rows, panel_title, panels, render, styled
from stagejax.report.style import CLASS_COLOURS, SERIES_COLOURS, is_defined, label, printable
from stagejax.stages import class_names
from stagejax.system.paths import PathLike, as_path, write_atomic

History = Sequence[Mapping[str, Any]]
"""The rows of `metrics.jsonl`."""

_TRAINING, _VALIDATION = SERIES_COLOURS[0], SERIES_COLOURS[5]


def learning_figure(history: History) -> Figure:
    figure, (loss, agreement, rate) = panels(3, 3, 3.5, 2.8)
    _curve(loss, history, "loss", color=_TRAINING, label="Training")
    _curve(loss, history, "validation_loss", color=_VALIDATION, label="Validation")
    _curve(agreement, history, "accuracy", color=_TRAINING, label="Training accuracy")
    _curve(
        agreement, history, "validation_accuracy", color=_VALIDATION, label="Validation accuracy"
    )
    _curve(agreement, history, "validation_kappa", color="black", ls="--", label="Validation kappa")
    _curve(rate, history, "learning_rate", color=_TRAINING)
    rate.set_ylim(bottom=0)
    rate.yaxis.set_major_formatter(StrMethodFormatter("{x:.3g}"))
    for axes, title in ((loss, "Loss"), (agreement, "Agreement"), (rate, "Learning rate")):
        _finish(axes, title)
    return figure


def sweep_learning_figure(histories: Mapping[str, Sequence[History]]) -> Figure:
    """A panel of losses for each point, with a pair of lines for each of its runs."""
    figure, axes = panels(len(histories), 4 if len(histories) in (4, 7, 8) else 3, 3.1, 2.4)
    for panel, (name, runs) in zip(axes, histories.items(), strict=True):
        for history in runs:
            named = panel is axes[0] and history is runs[0]
            for key, colour, title in (
                ("loss", _TRAINING, "Training"),
                ("validation_loss", _VALIDATION, "Validation"),
            ):
                style = {"color": colour, "lw": 0.9, "ms": 2, "alpha": 0.7}
                _curve(panel, history, key, label=title if named else None, **style)
        _finish(panel, panel_title(name))
        panel.set_ylabel("Loss")
    top = max(panel.get_ylim()[1] for panel in axes)
    for panel in axes:
        panel.set_ylim(0, top)
    return figure


def write_rate_finder_plot(
    path: PathLike,
    rates: Sequence[float] | np.ndarray,
    losses: Sequence[float] | np.ndarray,
    suggested: tuple[float, float],
) -> None:
    """A PNG of the loss at each learning rate, with the `suggested` range shaded."""
    with styled():
        figure, (axes,) = panels(1, 1, 6, 3.4)
        low, high = suggested
        axes.axvspan(low, high, color="#f0c040", alpha=0.3, lw=0, label=f"{low:.2g} to {high:.2g}")
        axes.plot(rates, losses)
        axes.set(xscale="log", xlabel="Learning rate", ylabel="Loss")
        axes.xaxis.set_major_locator(LogLocator())
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.0e}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        finite = np.asarray(losses)[np.isfinite(losses)]
        if len(finite) and finite.max() > 2 * finite[0] > 0:  # divergence would flatten the rest
            axes.set_ylim(0, 2 * finite[0])
        axes.legend(title="Suggested range")
        write_atomic(as_path(path), render(figure, "png"))


def write_importance_plot(path: PathLike, importance: np.ndarray, names: Sequence[str]) -> None:
    with styled():
        write_atomic(as_path(path), render(importance_figure(importance, names), "png"))


def importance_figure(importance: np.ndarray, names: Sequence[str]) -> Figure:
    """The 20 features that matter most, from mean absolute SHAP [class, feature]."""
    top = np.argsort(-importance.sum(axis=0), kind="stable")[:20]
    figure, (axes,) = panels(1, 1, 7, 1.1 + 0.24 * len(top))
    left = np.zeros(len(top))
    for name, values in zip(class_names(len(importance)), importance[:, top], strict=True):
        axes.barh(range(len(top)), values, left=left, color=CLASS_COLOURS[name], label=label(name))
        left += values
    name_rows(axes, [printable(names[i], 40) for i in top])
    axes.set_xlabel("Mean absolute SHAP value")
    figure.legend(loc="outside upper right", ncols=len(importance))
    return figure


def _curve(axes: Axes, history: History, key: str, **style: Any) -> None:
    by_step = {row["step"]: row[key] for row in history if is_defined(row.get(key))}
    if by_step:
        sparse = len(by_step) == 1 or (key.startswith("validation") and len(by_step) < 40)
        axes.plot(*zip(*sorted(by_step.items()), strict=True), marker="o" * sparse, **style)


def _finish(axes: Axes, title: str) -> None:
    axes.set(title=title, xlabel="Step")
    axes.locator_params(axis="x", nbins=5, integer=True)
    axes.grid(axis="y")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
