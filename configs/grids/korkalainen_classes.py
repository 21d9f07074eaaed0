"""Korkalainen's three tasks: the same network trained for 3, 4 and 5 classes.

    stagejax sweep --config=korkalainen_classes --data MANIFEST --workdir DIR

`:small` takes seconds a point on a CPU, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config.grids import derive_grid

GRID = {"preset": "korkalainen", "axes": {"classes": (3, 4, 5)}}
VARIANTS = {
    "small": {
        "settings": {
            "segment.epochs": 8,
            "segment.hop": 2,
            "model.width": 4,
            "train.batch_size": 4,
            "train.max_steps": 20,
            "train.validate_every": 20,
        }
    }
}


def get_config(variant: str = "") -> ConfigDict:
    return derive_grid(GRID, VARIANTS, variant)
