"""Zhai's Tables 7 and 8: 2 to 5 classes, by three modalities, by every model.

    stagejax sweep --config=zhai_tasks --data MANIFEST --workdir DIR

`stagejax ensemble` then combines the six networks of a task, as in the paper's Table 9.
`:paper` keeps the last pass, and scores all points on the same epochs.
`:hr` is for watches that give a heart rate but no beats.
`:small` takes seconds a point on a CPU, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config.grids import derive_grid

NETWORKS = ("cnn_21", "cnn_51", "cnn_101", "lstm_21", "lstm_51", "lstm_101")
CLASSICAL = ("linear_svm", "logistic_regression", "perceptron", "random_forest", "majority")


def _named(variants: tuple) -> dict:
    return {name: {"variant": name} for name in variants}


def _axes(classes: tuple, modalities: tuple, models: tuple) -> dict:
    return {"classes": classes, "modality": _named(modalities), "model": _named(models)}


GRID = {
    "preset": "zhai",
    "axes": _axes((2, 3, 4, 5), ("counts", "hrv", "both"), NETWORKS + CLASSICAL),
}
VARIANTS = {
    "paper": {"preset": "zhai:paper", "common_epochs": True},
    "small": {
        "axes": _axes((2, 4), ("counts", "both"), ("cnn_21", "lstm_21", "random_forest")),
        "settings": {"model.width": 8, "train.max_steps": 20, "train.validate_every": 20},
    },
    "hr": {"axes": {"modality": _named(("counts", "hr", "counts_hr"))}},
}


def get_config(variant: str = "") -> ConfigDict:
    return derive_grid(GRID, VARIANTS, variant)
