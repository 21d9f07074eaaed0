"""Olsen's Table III and Figure 3: acceleration, PPG, or both, as spectrograms.

    stagejax sweep --config=olsen_modalities --data MANIFEST --workdir DIR

`:paper` builds on `olsen:paper`, and scores all points on the same epochs.
`:small` takes seconds a point on a CPU, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config.grids import derive_grid

MODALITIES = {"acc": "acc_stft", "ppg": "ppg_stft", "both": "stft"}

GRID = {
    "preset": "olsen",
    "axes": {"modality": {label: {"variant": name} for label, name in MODALITIES.items()}},
}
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
