"""Quino et al. 2024: an adapted SleepPPG-Net on "super-windows" of raw PPG, by default c01.

    stagejax sweep --config=quino:c05 --data MANIFEST --workdir DIR

`sweep` runs the paper's five folds, and `train` one 80/20 split. The paper reports a kappa of 0.72
for c01, 0.60 for c05 and 0.30 for the baseline on MESA.
"""

from ml_collections import ConfigDict

from stagejax.config import derive


def _super_window(
    epochs: int, *, batch_size: int, spacing: int = 1, hop: int | None = None
) -> dict:
    return {
        "segment.epochs": epochs,
        "segment.spacing": spacing,
        "segment.hop": hop,
        "train.batch_size": batch_size,
    }


VARIANTS = {
    "c01": _super_window(1200, batch_size=8),
    # As the paper has it: what follows the tenth hour is neither learnt from nor scored.
    "c01_cut": {**_super_window(1200, batch_size=8), "frontend.inputs": ("ppg_1024_10h",)},
    "c02": _super_window(120, batch_size=32),
    "c03": _super_window(60, batch_size=64),
    "c04": _super_window(2, batch_size=1024),
    "c05": _super_window(4, batch_size=1024, spacing=30, hop=1),  # 30 s in every 15 minutes
    "baseline": {"frontend.inputs": ("pulse_features",), "model.name": "boosted_trees"},
}
SETTINGS = {
    **VARIANTS["c01"],
    "seed": 42,
    "frontend.inputs": ("ppg_1024",),
    "data.normalize": False,  # the front end has standardised each night
    "data.folds": 5,
    "data.validation_fraction": 0.0,  # the paper chooses nothing, and keeps the last weights
    "segment.sampling": "shuffled",
    "model.name": "sleep_ppg_net",
    "train.balance": 0.0,
    "train.schedule": "constant",
    "train.learning_rate": 2.5e-4,
    "train.monitor": "last",
    "train.max_passes": 30,
}


def get_config(variant: str = "") -> ConfigDict:
    return derive("base", SETTINGS, VARIANTS, variant)
