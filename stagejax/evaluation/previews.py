"""A night's model input, shrunk to what a picture can show."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from stagejax.recording import SIGNAL_KINDS
from stagejax.system.archives import read_arrays, write_arrays
from stagejax.system.paths import Path

Previews = dict[str, np.ndarray]
"""By panel title: a uint8[row, column] image, or a float32[2, column] trace's lows and highs."""

_COLUMNS, _ROWS, _PANELS = 1000, 64, 6


def make_previews(inputs: np.ndarray, channels: Sequence[str], valid: np.ndarray) -> Previews:
    """Of `inputs[epoch, step, bin, channel]`. Only the `valid` epochs set an image's contrast."""
    epochs, steps, bins, count = inputs.shape
    if not valid.any():
        return {}
    edges = np.linspace(0, epochs, min(epochs, _COLUMNS) + 1).astype(int)
    shown = valid[edges[:-1]]
    names = list(channels) if len(channels) == count else [f"channel {i + 1}" for i in range(count)]

    def by_column(summary: Callable[[np.ndarray], ArrayLike]) -> np.ndarray:
        # One at a time, since a whole night in float32 can be large.
        parts = (inputs[a:b].astype(np.float32) for a, b in itertools.pairwise(edges))
        return np.array([summary(part) for part in parts])

    traces = {}
    if bins == 1:
        ranges = by_column(lambda part: [part.min(axis=(0, 1, 2)), part.max(axis=(0, 1, 2))])
        traces = {name: ranges[:, :, i].T for i, name in enumerate(names)}
        if count <= _PANELS:
            return traces
    means = by_column(lambda part: part.mean(axis=(0, 1)))  # [column, bin, channel]
    if count > _PANELS:
        signals = {name: trace for name, trace in traces.items() if name in SIGNAL_KINDS}
        title = f"{bins * count} features in rows, each on its own scale"
        return signals | {title: _image(means.reshape(len(means), -1).T[::-1], shown, axis=1)}
    # The bins of a spectrogram share a scale; those of one vector an epoch are unlike features.
    axis = None if steps > 1 else 1
    return {name: _image(means[:, :, i].T, shown, axis) for i, name in enumerate(names)}


def write_previews(path: Path, previews: Previews) -> None:
    panels = {str(number): panel for number, panel in enumerate(previews.values())}
    write_arrays(path, {"titles": list(previews)}, panels, compress=True)


def read_previews(path: Path) -> Previews:
    if not path.exists():
        return {}
    about, panels = read_arrays(path)
    return {title: panels[str(number)] for number, title in enumerate(about["titles"])}


def _image(values: np.ndarray, shown: np.ndarray, axis: int | None) -> np.ndarray:
    values = values[np.linspace(0, len(values) - 1, min(len(values), _ROWS)).round().astype(int)]
    sample = values[:, shown] if shown.any() else values
    low, high = np.percentile(sample, [2, 99.5], axis=axis, keepdims=True)
    scaled = (values - low) / np.maximum(high - low, 1e-12)
    return (255 * np.clip(scaled, 0, 1)).astype(np.uint8)
