"""Olsen et al. 2023, section III.B: acceleration summarised by epoch."""

import numpy as np

from stagejax.frontends.olsen import RATE_HZ, STEPS, acc_axes
from stagejax.frontends.recipe import Computed, Recipe, feature_table, mostly_recorded
from stagejax.recording import Recording
from stagejax.signals.rows import Rows, entropy, ratio

_LIDS_THRESHOLD_G = 0.02
_SUMMARIES = ("mean", "sd", "range", "mean_deviation", "entropy_20", "entropy_200")
_NEIGHBOURS = {"30s": 1, "60s": 2, "120s": 4}
_NAMES = tuple(
    f"{series}_{name}"
    for series in ("enmo", "z_angle", "lids")
    for name in (
        *_SUMMARIES,
        *(f"from_{side}_{span}" for span in _NEIGHBOURS for side in ("previous", "next")),
    )
)


def _acc_lowres(recording: Recording) -> Computed:
    epochs = recording.grid.epochs
    norm = np.sqrt(sum(values**2 for values in acc_axes(recording))).reshape(epochs, STEPS)
    table = feature_table(lambda some: {"mad": Rows(norm[some]).mean_deviation}, ["mad"], epochs)
    return table, mostly_recorded(norm, epochs)


def _acc_features(recording: Recording) -> Computed | None:
    axes, epochs = list(acc_axes(recording)), recording.grid.epochs
    if len(axes) != 3:
        return None
    sideways, z = np.hypot(axes[0], axes[1]), axes[2]
    enmo = np.maximum(np.hypot(sideways, z) - 1, 0)
    series = (enmo, np.degrees(np.arctan2(z, sideways)), _lids(enmo))
    table = np.hstack([_twelve_features(values.reshape(epochs, -1)) for values in series])
    return table, mostly_recorded(enmo, epochs)


def _lids(enmo: np.ndarray) -> np.ndarray:
    """Locomotor inactivity during sleep, once a second: 100 when still, near 0 when moving."""
    activity = np.fmax(enmo - _LIDS_THRESHOLD_G, 0).reshape(-1, RATE_HZ).sum(axis=1)
    recorded = mostly_recorded(enmo, len(activity))
    inactivity = recorded * 100 / (1 + _centred_sum(activity, 600))
    return ratio(_centred_sum(inactivity, 1800), _centred_sum(recorded, 1800) * recorded)


def _centred_sum(values: np.ndarray, window: int) -> np.ndarray:
    running = np.cumsum(np.pad(values, (window // 2 + 1, window // 2 - 1)), dtype=np.float64)
    return running[window:] - running[:-window]


def _twelve_features(values: np.ndarray) -> np.ndarray:
    """[epoch, 12] of [epoch, step]."""

    def summarise(epochs: slice) -> dict[str, np.ndarray]:
        rows = Rows(values[epochs])
        extent = rows.max - rows.min
        place = np.minimum(ratio(rows.values - rows.min[:, None], extent[:, None]), 1 - 1e-9)
        entropies = [entropy(rows.histogram(place * bins, bins)) for bins in (20, 200)]
        summaries = (rows.mean, rows.sd, extent, rows.mean_deviation, *entropies)
        return dict(zip(_SUMMARIES, summaries, strict=True))

    table = feature_table(summarise, _SUMMARIES, len(values))
    means, differences = table[:, 0], []
    for epochs in _NEIGHBOURS.values():
        around = Rows.sliding(means, epochs, epochs).values
        differences += [
            means - Rows(side).mean for side in (around[:, :epochs], around[:, -epochs:])
        ]
    return np.column_stack([table, *differences])


ACC_LOWRES = Recipe(_acc_lowres, ("acc",), ("acc_deviation",))
ACC_FEATURES = Recipe(_acc_features, ("acc",), _NAMES)
