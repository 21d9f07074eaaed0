"""Zhai's section 4.1: the sleep-wake baselines that learn nothing, on activity counts.

    stagejax sweep --config=zhai_baselines --data MANIFEST --workdir DIR

It takes seconds as it is, so `:small` is the same grid.
"""

from ml_collections import ConfigDict

from stagejax.config import make_grid

MODELS = ("always_sleep", "always_wake", "cole_kripke", "sadeh")

GRID = {"preset": "zhai", "axes": {"model": {name: {"variant": name} for name in MODELS}}}
VARIANTS: dict = {"small": {}}


def get_config(variant: str = "") -> ConfigDict:
    return make_grid(**GRID | (VARIANTS[variant] if variant else {}))
