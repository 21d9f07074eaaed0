"""The classical models by `model.name`, and what each asks of a config."""

from ml_collections import ConfigDict

from stagejax.data.normalization import select_channels
from stagejax.errors import InputError
from stagejax.frontends import channel_names, input_shape
from stagejax.runs.classical import linear, trees
from stagejax.runs.classical.model import Constant, Learnt, Rule, require_extra
from stagejax.signals import actigraphy

MODELS: dict[str, Learnt | Constant | Rule] = {
    "linear_svm": linear.LINEAR_SVM,
    "logistic_regression": linear.LOGISTIC_REGRESSION,
    "perceptron": linear.PERCEPTRON,
    "random_forest": trees.RANDOM_FOREST,
    "boosted_trees": trees.BOOSTED_TREES,
    "majority": Constant(lambda epochs: int(epochs.argmax())),
    "always_wake": Constant(lambda epochs: 0),
    "always_sleep": Constant(lambda epochs: 1, two_classes_only=True),
    "cole_kripke": Rule(actigraphy.cole_kripke),
    "sadeh": Rule(actigraphy.sadeh),
}

COUNTS = "counts"
"""The channel that a `Rule` reads."""


def check_classical(config: ConfigDict) -> None:
    name, inputs = config.model.name, config.frontend.inputs
    model = MODELS[name]
    select_channels(inputs, config.data.without, "config.data.without")
    if config.train.init_from:
        raise InputError("config.train.init_from", f"{name} cannot be fine-tuned", "Leave it unset")
    binary = isinstance(model, Rule) or (isinstance(model, Constant) and model.two_classes_only)
    if binary and config.classes != 2:
        raise InputError(
            "config.classes",
            f"is {config.classes}, and {name} only tells sleep from wake",
            "Set it to 2; the baseline for more classes is the model majority",
        )
    if isinstance(model, Rule) and COUNTS not in channel_names(inputs):
        raise InputError(
            "config.frontend.inputs", f"hold no counts, which {name} needs", "Use counts_raw"
        )
    if isinstance(model, Learnt):
        if input_shape(inputs)[:2] != (1, 1):
            raise InputError(
                "config.frontend.inputs",
                f"have the shape {input_shape(inputs)} an epoch, and {name} takes one row",
                "Use front ends such as count_features, hrv_features or ppg_features",
            )
        require_extra("sklearn", f"training {name}")
