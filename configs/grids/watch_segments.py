"""Olsen's question on real watch nights: how much of the night should a network see at once?

    stagejax sweep --config=watch_segments --data SHARDS --workdir DIR \\
        --config.data.splits_file=FOLDS

Each size is trained anew, with 2,048 epochs a batch. docs/results.md has the result.
`:small` takes seconds a point, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config import make_grid

SIZES = {
    epochs: {"segment.epochs": epochs, "train.batch_size": 2048 // epochs, "model.depth": depth}
    for epochs, depth in ((1, 2), (8, 3), (32, 5), (256, 8), (1024, 8))
}


VARIANTS = {"small": {"train.max_steps": 30}}


def get_config(variant: str = "") -> ConfigDict:
    smaller = {"model.towers": 1, "train.max_steps": 600, **VARIANTS.get(variant, {})}
    return make_grid("watch", {"segment_epochs": SIZES}, settings=smaller, folds="all")
