"""Zhai's Tables 7 and 8: 2 to 5 classes, by three modalities, by every model.

    stagejax sweep --config=zhai_tasks --data MANIFEST --workdir DIR

`stagejax ensemble` then combines the six networks of a task, as in the paper's Table 9.
`:small` takes seconds a point on a CPU, to try the grid out; its figures mean nothing.
"""

from ml_collections import ConfigDict

from stagejax.config import make_grid

NETWORKS = ("cnn_21", "cnn_51", "cnn_101", "lstm_21", "lstm_51", "lstm_101")
CLASSICAL = ("linear_svm", "logistic_regression", "perceptron", "random_forest", "majority")


def _axes(classes: tuple, modalities: tuple, models: tuple) -> dict:
    return {
        "classes": classes,
        "modality": {name: {"variant": name} for name in modalities},
        "model": {name: {"variant": name} for name in models},
    }


GRID = {
    "preset": "zhai",
    "axes": _axes((2, 3, 4, 5), ("counts", "hrv", "both"), NETWORKS + CLASSICAL),
}
VARIANTS = {
    "small": {
        "axes": _axes((2, 4), ("counts", "both"), ("cnn_21", "lstm_21", "random_forest")),
        "settings": {"model.width": 8, "train.max_steps": 20, "train.validate_every": 20},
    }
}


def get_config(variant: str = "") -> ConfigDict:
    return make_grid(**GRID | (VARIANTS[variant] if variant else {}))
