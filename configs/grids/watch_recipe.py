"""What each part of the `watch` recipe is worth: one change at a time from a single tower.

    stagejax sweep --config=watch_recipe --data SHARDS --workdir DIR \\
        --config.data.splits_file=FOLDS

docs/watch.md has the result.
`:small` takes seconds a point, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config import make_grid

_DERIVED = (
    *("hr_local", "hr_trend", "hr_above_floor", "hr_slope", "hr_roughness", "hr_swing"),
    *("hr_slow_swing", "hr_dips", "hr_calm_for", "hr_calm_until"),
)

CHANGES = {
    "none": {},
    "unet": {"variant": "unet"},
    "recurrent": {"variant": "recurrent"},
    "no_augmentation": {"augment.gain": 0.0, "augment.offset": 0.0, "augment.drop_input": 0.0},
    "plain_hr": {"data.without": _DERIVED},
    "absolute_hr": {
        "frontend.inputs": ("hr_raw", "watch_counts"),
        "data.normalize": True,
        "augment.channels": (
            "hr_raw",
            "counts_share",
            "still_for",
            "still_until",
            "counts_elapsed",
        ),
    },
    "weight_average": {"train.average": 0.995},
}


VARIANTS = {"small": {"train.max_steps": 30}}


def get_config(variant: str = "") -> ConfigDict:
    settings = {"model.towers": 1, **VARIANTS.get(variant, {})}
    return make_grid("watch", {"change": CHANGES}, settings=settings, folds="all")
