"""The attention network against `watch`, cross-validated on the same people.

stagejax sweep --config=attention_grid.py --data COHORT --workdir SWEEP
"""

from ml_collections import ConfigDict

from stagejax.config import make_grid

ATTENTION = {
    "model.name": "attention.py:Attention",
    "model.options.heads": 4,
    "segment.epochs": 128,
    "train.batch_size": 16,
    "train.max_steps": 600,
}


def get_config() -> ConfigDict:
    return make_grid("watch", {"network": {"watch": {}, "attention": ATTENTION}}, folds="all")
