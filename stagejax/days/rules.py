"""Sleep and wake from activity counts alone, by the published rule for their maker."""

import numpy as np

from stagejax.recording import EpochGrid, Signal
from stagejax.signals import actigraphy
from stagejax.signals.binning import step_means
from stagejax.stages import EPOCH_S

_NAMES = {
    "actigraph": "Cole-Kripke's rule for ActiGraph's counts",
    "actiware": "Oakley's rule for the Actiwatch's counts, at the medium threshold",
    "": "Oakley's rule at its automatic threshold, as the counts' maker is unknown "
    "(--counts-scale names it)",
}


def rule_name(counts: Signal) -> str:
    return _NAMES.get(counts.scale, _NAMES[""])


def by_rule(counts: Signal, grid: EpochGrid) -> np.ndarray:
    """[epoch, (wake, sleep)]: 1 and 0, or NaN where the counts are lost."""
    step_s = round(1 / counts.rate_hz)
    if counts.scale == "actigraph" or step_s not in actigraphy.OAKLEY_WEIGHTS:
        step_s = 60
    steps = int(np.ceil(counts.seconds / step_s - 1e-6))
    sums = (step_means(counts, counts.onset_s, step_s, steps) * counts.rate_hz * step_s).round(6)
    if counts.scale == "actigraph":
        asleep = actigraphy.cole_kripke(sums)
    elif counts.scale == "actiware":
        asleep = actigraphy.oakley(sums, step_s)
    else:
        asleep = actigraphy.oakley(sums, step_s, actigraphy.automatic_threshold(sums, step_s))
    scored = Signal(np.where(np.isnan(sums), np.nan, asleep), 1 / step_s, counts.onset_s)
    shares = step_means(scored, grid.onset_s, EPOCH_S, grid.epochs)
    sleep = np.where(np.isnan(shares), np.nan, shares > 0.5 + 1e-6)
    return np.stack([1 - sleep, sleep], axis=1).astype(np.float32)
