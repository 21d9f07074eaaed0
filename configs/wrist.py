"""Heart rate at any pace, with or without movement. The default model is `wrist:shipped`.

It learns a pace only from nights that have it: `python -m benchmarks.wrist` adds thinned copies.
docs/watch.md has the results, and how these settings were chosen.
"""

from ml_collections import ConfigDict

from stagejax.config import derive
from stagejax.frontends import channel_names

_INPUTS = ("wrist_hr", "watch_counts")
# For these, zero and one have a meaning that a gain or an offset would blur.
_UNVARIED = (
    *("counts", "counts_early", "counts_recorded"),
    *("hr_early", "hr_late", "hr_pace", "hr_recorded"),
)

SETTINGS = {
    "frontend.inputs": _INPUTS,
    "train.balance": 0.9965,
    "train.max_steps": 1800,
}

VARIANTS = {"shipped": {"data.test_fraction": 0.0}}


def get_config(variant: str = "") -> ConfigDict:
    varied = tuple(name for name in channel_names(_INPUTS) if name not in _UNVARIED)
    return derive("watch", {**SETTINGS, "augment.channels": varied}, VARIANTS, variant)
