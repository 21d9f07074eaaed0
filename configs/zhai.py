"""Zhai et al. 2020: small models on activity counts and heart rate variability.

    stagejax train --config=zhai:counts,cnn_101 --config.classes=2 --data SHARDS --workdir RUN

Name a modality and a model. The default, `both,lstm_51` with 3 classes, is the paper's best single
model, for which it reports an accuracy of 76.2% on MESA.
"""

from ml_collections import ConfigDict

from stagejax.config import derive

# Table 5: the classical models take engineered features of what the networks take.
FEATURES = {"counts_raw": "count_features", "hrv_selected": "hrv_features", "hr_raw": "hr_features"}
CLASSICAL = ("linear_svm", "logistic_regression", "perceptron", "random_forest")


def _network(kind: str, window: int, **sizes: int) -> dict:
    shape = {f"model.{key}": sizes.get(key) for key in ("depth", "width", "kernel")}
    return {"model.name": f"window_{kind}", "model.window": window, **shape}


def _baseline(name: str) -> dict:
    return {"model.name": name, "classes": 2, "frontend.inputs": ("counts_raw",)}


VARIANTS = {
    "paper": {"train.monitor": "last"},  # the authors keep the last pass
    "counts": {"frontend.inputs": ("counts_raw",)},
    "hrv": {"frontend.inputs": ("hrv_selected",)},
    "both": {"frontend.inputs": ("counts_raw", "hrv_selected")},
    # Ours, for watches that give a heart rate but no beats.
    "hr": {"frontend.inputs": ("hr_raw",)},
    "counts_hr": {"frontend.inputs": ("counts_raw", "hr_raw")},
    **{f"{kind}_{n}": _network(kind, n) for kind in ("cnn", "lstm") for n in (21, 51, 101)},
    # Table 13: the best of the deeper networks. Tasks 1 to 4 have 2 to 5 classes.
    "cnn_task1": {"classes": 2, **_network("cnn", 101, depth=1, width=128, kernel=7)},
    "cnn_task2": {"classes": 3, **_network("cnn", 101, depth=3, width=64, kernel=5)},
    "cnn_task3": {"classes": 4, **_network("cnn", 101, depth=3, width=64, kernel=3)},
    "cnn_task4": {"classes": 5, **_network("cnn", 101, depth=3, width=64, kernel=5)},
    "lstm_task1": {"classes": 2, **_network("lstm", 51, depth=3, width=128)},
    "lstm_task2": {"classes": 3, **_network("lstm", 101, depth=3, width=64)},
    "lstm_task3": {"classes": 4, **_network("lstm", 101, depth=3, width=128)},
    "lstm_task4": {"classes": 5, **_network("lstm", 101, depth=3, width=64)},
    **{name: {"model.name": name} for name in (*CLASSICAL, "majority")},
    **{name: _baseline(name) for name in ("always_sleep", "always_wake", "cole_kripke", "sadeh")},
}
SETTINGS = {
    **VARIANTS["both"],
    **VARIANTS["lstm_51"],
    "classes": 3,
    "data.test_fraction": 0.2,
    "data.validation_fraction": 0.2,
    "segment.epochs": 1,
    "segment.sampling": "shuffled",
    "train.batch_size": 128,  # this and the passes are from the authors' instructions
    "train.max_passes": 20,
    "train.balance": 0.0,
    "train.optimizer": "rmsprop",
    "train.schedule": "constant",
    "train.checkpoint_every": 20_000,  # a step takes milliseconds
    "train.log_every": 100,
    "evaluate.segment_epochs": 256,  # the same probabilities as 1, but windows share their work
}


def get_config(variant: str = "") -> ConfigDict:
    config = derive("base", SETTINGS, VARIANTS, variant)
    if config.model.name in CLASSICAL:
        config.frontend.inputs = tuple(FEATURES[name] for name in config.frontend.inputs)
    return config
