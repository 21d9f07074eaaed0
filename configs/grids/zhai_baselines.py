"""Zhai's section 4.1: the sleep-wake baselines that learn nothing, on activity counts.

    stagejax sweep --config=zhai_baselines --data MANIFEST --workdir DIR

It takes seconds as it is, so `:small` is the same grid. `:paper` scores all on the same epochs.
"""

from ml_collections import ConfigDict

from stagejax.config.grids import derive_grid

MODELS = ("always_sleep", "always_wake", "cole_kripke", "sadeh")

GRID = {"preset": "zhai", "axes": {"model": {name: {"variant": name} for name in MODELS}}}
VARIANTS: dict = {"paper": {"common_epochs": True}, "small": {}}


def get_config(variant: str = "") -> ConfigDict:
    return derive_grid(GRID, VARIANTS, variant)
