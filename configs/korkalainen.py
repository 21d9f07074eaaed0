"""Korkalainen et al. 2020: a CNN on each epoch of raw PPG, and a GRU over 100 epochs.

    stagejax train --config=korkalainen --data SHARDS --workdir RUN

The paper reports a kappa of 0.65, 0.54 and 0.51 for 3, 4 and 5 classes on its own cohort.
"""

from ml_collections import ConfigDict

from stagejax.config import derive

SETTINGS = {
    "frontend.inputs": ("ppg_64hz",),
    "data.test_fraction": 0.1,
    "data.validation_fraction": 1 / 9,  # 80, 10 and 10% of everybody
    "segment.epochs": 100,
    "segment.sampling": "shuffled",
    "segment.hop": 25,
    "model.name": "cnn_gru",
    "train.batch_size": 32,  # the paper gives none; this is Keras's default
    "train.balance": 0.0,
    "train.schedule": "restarts",
    "train.learning_rate": 1e-3,
    "train.min_learning_rate": 1e-5,
    "train.stop_patience": 5,  # the paper stops when the validation loss "no longer" falls
}
VARIANTS = {f"classes_{classes}": {"classes": classes} for classes in (3, 4, 5)}


def get_config(variant: str = "") -> ConfigDict:
    return derive("base", SETTINGS, VARIANTS, variant)
