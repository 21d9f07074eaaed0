"""The nights in a scoring, and whether it could be anybody's sleep."""

import datetime

import numpy as np

from stagejax.readers.parsing.clocks import is_dated, later
from stagejax.readers.parsing.source import Source
from stagejax.stages import EPOCH_S, Hypnogram, Stage

DAY_GAP_S = 6 * 3600.0
"""So long without a stage parts two nights."""
_LONGEST_SLEEP_H = 13.5


def split_nights(hypnogram: Hypnogram) -> list[Hypnogram]:
    """Its bouts of stages, all on its own clock. A single one is returned as it is."""
    scored = np.flatnonzero(hypnogram.stages != Stage.UNSCORED)
    breaks = np.flatnonzero(np.diff(scored) * EPOCH_S > DAY_GAP_S) + 1
    if not len(breaks):
        return [hypnogram]
    edges_s = [hypnogram.onset_s + EPOCH_S * run[[0, -1]] for run in np.split(scored, breaks)]
    nights = (hypnogram.between(first_s, last_s + EPOCH_S) for first_s, last_s in edges_s)
    return [night for night in nights if night is not None]


def night_date(night: Hypnogram) -> str | None:
    """The date of the noon before its middle, as `only_period` takes it."""
    if night.start is None or not is_dated(night.start):
        return None
    middle = later(night.start, (night.onset_s + night.end_s) / 2)
    return (middle - datetime.timedelta(hours=12)).date().isoformat()


def warn_if_absurd(source: Source, hypnogram: Hypnogram) -> None:
    nights = split_nights(hypnogram)
    stages = max((night.stages for night in nights), key=len)
    hours, asleep_h = (n * EPOCH_S / 3600 for n in (len(stages), np.sum(stages > Stage.W)))
    changes = np.count_nonzero(np.diff(stages))
    if (stages == Stage.UNSCORED).all():
        source.warn(
            f"all of its {len(stages)} epochs are unscored; check --coding and the unit of its "
            "durations"
        )
    elif 10 <= len(stages) < 240 and changes >= 0.8 * len(stages):
        source.warn(
            f"it has only {len(stages)} epochs and changes stage at nearly each, so its rows may "
            "be bouts; if so, it needs a column called onset, end or duration"
        )
    elif asleep_h > max(_LONGEST_SLEEP_H, 0.6 * hours):
        source.warn(
            f"it has {asleep_h:.0f} h of sleep in {hours:.0f} h, so its epochs may be shorter than "
            "30 s (--epoch-s), its times in another unit (--time-unit), or its nights several"
        )
    if len(nights) > 1:
        source.warn(f"it holds {len(nights)} nights; the days between them are unscored")
