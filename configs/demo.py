"""Olsen's system, shrunk to learn from simulated nights in minutes on two cores.

stagejax demo
"""

from ml_collections import ConfigDict

from stagejax.config import derive

SETTINGS = {
    "data.validation_fraction": 0.15,
    "segment.epochs": 32,
    "model.width": 4,
    "model.kernel": 8,
    "model.depth": 6,
    "model.momentum": 0.9,
    "train.batch_size": 4,
    "train.learning_rate": 3e-3,
    "train.monitor": "kappa",
    "train.max_steps": 400,
    "train.validate_every": 100,
    "train.plateau_patience": 0,
}


def get_config() -> ConfigDict:
    return derive("olsen", SETTINGS)
