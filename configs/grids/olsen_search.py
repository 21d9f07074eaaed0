"""Olsen's section III.A: the search over kernel and width, which found 16 and 16.

    stagejax sweep --config=olsen_search --data MANIFEST --workdir DIR

It is scored on the validation people. The paper's text lists no values, so these are ours.
`:paper` builds on `olsen:paper`.
`:small` takes seconds a point on a CPU, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config.grids import derive_grid

GRID = {
    "preset": "olsen",
    "axes": {"model.kernel": (4, 8, 16, 32), "model.width": (4, 8, 16, 32)},
    "split": "validation",
}
VARIANTS = {
    "paper": {"preset": "olsen:paper"},
    "small": {
        "axes": {"model.kernel": (2, 4), "model.width": (2, 4)},
        "settings": {
            "segment.epochs": 8,
            "train.batch_size": 4,
            "model.depth": 2,
            "train.max_steps": 20,
            "train.validate_every": 20,
        },
    },
}


def get_config(variant: str = "") -> ConfigDict:
    return derive_grid(GRID, VARIANTS, variant)
