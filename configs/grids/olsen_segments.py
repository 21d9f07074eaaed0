"""Olsen's Table IV and Figure 4: how much of the night should the network see at once?

    stagejax sweep --config=olsen_segments --data MANIFEST --workdir DIR

Each size is trained anew, and the batch and the depth move with it.
`:paper` builds on `olsen:paper`.
`:small` takes seconds a point on a CPU, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config.grids import derive_grid

GRID = {
    "preset": "olsen",
    "axes": {"segment_epochs": {n: {"variant": f"segment_{n}"} for n in (1, 8, 32, 256, 1024)}},
}
VARIANTS = {
    "paper": {"preset": "olsen:paper"},
    "small": {
        "axes": {
            "segment_epochs": {
                n: {"segment.epochs": n, "train.batch_size": 32 // n} for n in (1, 4, 8)
            }
        },
        "settings": {
            "model.width": 2,
            "model.kernel": 4,
            "model.depth": 2,
            "train.max_steps": 20,
            "train.validate_every": 20,
        },
    },
}


def get_config(variant: str = "") -> ConfigDict:
    return derive_grid(GRID, VARIANTS, variant)
