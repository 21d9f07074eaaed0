"""Heart rate and activity counts."""

from ml_collections import ConfigDict

from stagejax.config import derive

SETTINGS = {
    "frontend.inputs": ("watch_hr", "watch_counts"),
    "data.validation_fraction": 0.15,
    "segment.epochs": 256,
    "model.name": "dilated",
    "model.momentum": 0.9,
    "train.batch_size": 8,
    "train.balance": 0.0,
    "train.learning_rate": 3e-3,
    "train.schedule": "cosine",
    "train.monitor": "last",
    "train.max_steps": 700,
    "train.validate_every": 100,
}


def get_config() -> ConfigDict:
    return derive("base", SETTINGS)
