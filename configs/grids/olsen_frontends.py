"""Olsen's Table II and Figure 2: which front end serves each modality best?

    stagejax sweep --config=olsen_frontends --data MANIFEST --workdir DIR

Each front end has the paper's width and depth for it, and is prepared once from the source.
`:paper` builds on `olsen:paper`, and scores all points on the same epochs.
`:small` takes seconds a point on a CPU, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config.grids import derive_grid

ACC = ("acc_lowres", "acc_raw", "acc_stft", "acc_features")
PPG = ("ppg_raw", "ppg_stft", "ppg_surrogate", "ppg_features")

GRID = {"preset": "olsen", "axes": {"frontend": {name: {"variant": name} for name in ACC + PPG}}}
VARIANTS = {
    "paper": {"preset": "olsen:paper", "common_epochs": True},
    "small": {
        "settings": {
            "segment.epochs": 8,
            "train.batch_size": 4,
            "model.width": 2,
            "model.kernel": 4,
            "model.depth": 2,
            "train.max_steps": 20,
            "train.validate_every": 20,
        }
    },
}


def get_config(variant: str = "") -> ConfigDict:
    return derive_grid(GRID, VARIANTS, variant)
