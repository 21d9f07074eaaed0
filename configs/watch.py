"""Heart rate and activity counts."""

from ml_collections import ConfigDict

from stagejax.config import derive

SETTINGS = {
    "frontend.inputs": ("watch_hr", "watch_counts"),
    "data.normalize": False,
    "data.validation_fraction": 0.0,
    "segment.epochs": 128,
    "segment.sampling": "uniform",
    "model.name": "dilated",
    "model.width": 32,
    "model.kernel": 3,
    "model.depth": 6,
    "model.dropout": 0.2,
    "model.momentum": 0.9,
    "augment.channels": (
        "hr",
        "hr_change",
        "hr_local",
        "hr_trend",
        "hr_swing",
        "hr_slow_swing",
        "hr_roughness",
        "counts_share",
        "still_for",
        "still_until",
        "hr_elapsed",
        "counts_elapsed",
    ),
    "augment.gain": 0.25,
    "augment.offset": 0.25,
    "augment.drop_input": 0.2,
    "train.batch_size": 16,
    "train.balance": 0.0,
    "train.learning_rate": 4e-3,
    "train.weight_decay": 0.05,
    "train.schedule": "cosine",
    "train.warmup_steps": 20,
    "train.monitor": "last",
    "train.max_steps": 600,
    "train.checkpoint_every": 1000,
    "evaluate.segment_epochs": 1024,
}


def get_config() -> ConfigDict:
    return derive("base", SETTINGS)
