"""Quino's Table 1: the super-windows c01 to c05 and the boosted-tree baseline, over five folds.

    stagejax sweep --config=quino_windows --data MANIFEST --workdir DIR

`:paper` cuts c01 at ten hours.
`:small` takes seconds a point on a CPU, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config.grids import derive_grid


def _axes(*names: str) -> dict:
    return {"input": {name.removesuffix("_cut"): {"variant": name} for name in names}}


GRID = {
    "preset": "quino",
    "axes": _axes("c01", "c02", "c03", "c04", "c05", "baseline"),
    "folds": "all",
    "seeds": (42,),
}
VARIANTS = {
    "paper": {"axes": _axes("c01_cut", "c02", "c03", "c04", "c05", "baseline")},
    "small": {
        "axes": _axes("c04", "c05", "baseline"),
        "settings": {
            "model.width": 2,
            "model.depth": 1,
            "model.convolution": "xla",  # compiles sooner
            "train.batch_size": 4,
            "train.max_steps": 10,
        },
        "folds": (0,),
    },
}


def get_config(variant: str = "") -> ConfigDict:
    return derive_grid(GRID, VARIANTS, variant)
