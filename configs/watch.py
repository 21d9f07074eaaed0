"""Heart rate every 5 s and movement. The shipped model `watch` is `watch:shipped`.

    stagejax sweep --config=watch --data SHARDS --workdir DIR --config.data.splits_file=FOLDS

docs/watch.md has the results, and how these settings were chosen.
"""

from ml_collections import ConfigDict

from stagejax.config import derive
from stagejax.frontends import channel_names

_INPUTS = ("watch_hr", "watch_counts")
# For these, zero and one have a meaning that a gain or an offset would blur.
_UNVARIED = ("counts", "counts_early", "counts_recorded", "hr_early", "hr_recorded")

SETTINGS = {
    "frontend.inputs": _INPUTS,
    "data.require": "any",
    "data.normalize": False,
    # The length is fixed, so every person outside the test set can train.
    "data.validation_fraction": 0.0,
    "train.monitor": "last",
    "segment.epochs": 384,
    "segment.sampling": "uniform",
    "model.name": "dilated",
    "model.towers": 3,
    "augment.gain": 0.35,
    "augment.offset": 0.35,
    "augment.drop_input": 0.2,
    "train.batch_size": 6,
    "train.balance": 0.995,
    "train.learning_rate": 4e-3,
    "train.weight_decay": 0.3,
    "train.schedule": "cosine",
    "train.warmup_steps": 20,
    "train.max_steps": 1200,
    "evaluate.overlap": 0.75,
}

_SHORTER = {"segment.epochs": 256, "train.batch_size": 8, "train.max_steps": 600}

VARIANTS = {
    "unet": {
        **_SHORTER,
        "model.name": "unet",
        "model.kernel": 5,
        "model.depth": 7,
        "model.momentum": 0.9,
    },
    "recurrent": {**_SHORTER, "model.name": "recurrent"},
    # To train on a cohort whose counts come from one other maker's device.
    "any_counts": {"frontend.inputs": ("watch_hr", "watch_any_counts")},
    "shipped": {"data.test_fraction": 0.0},
}


def get_config(variant: str = "") -> ConfigDict:
    varied = tuple(name for name in channel_names(_INPUTS) if name not in _UNVARIED)
    return derive("base", {**SETTINGS, "augment.channels": varied}, VARIANTS, variant)
