"""The user's metrics: `function(labels[epoch], probabilities[epoch, class]) -> number`."""

from collections.abc import Mapping, Sequence

import numpy as np
from ml_collections import ConfigDict

from stagejax.config.settings import section_options
from stagejax.errors import BrokenPart, InputError
from stagejax.evaluation.nights import Night
from stagejax.parts import Call, Name, check_options, describe, is_own, lookup
from stagejax.stages import MASKED, Hypnogram, to_classes

Scored = tuple[np.ndarray, np.ndarray]
"""A night's labels and probabilities."""


def own_metrics(config: ConfigDict) -> dict[str, Call]:
    """Those of `evaluate.metrics` and the one that `train.monitor` may name, by their columns."""
    monitored = [config.train.monitor] if is_own(config.train.monitor) else []
    options, calls = section_options(config.evaluate), {}
    for name in dict.fromkeys([*config.evaluate.metrics, *monitored]):
        function = lookup("config.evaluate.metrics", name, {})
        if (column := Name.parse(name).column) in calls:
            raise InputError(name, "has the name of another metric", "Rename one")
        calls[column] = Call.bind(name, function, ("labels", "probabilities"), options)
    check_options("evaluate", options, list(calls.values()))
    return calls


def check_metrics(config: ConfigDict) -> None:
    """Tries each on a made-up night."""
    labels = np.arange(120) % config.classes
    probabilities = np.random.default_rng(0).dirichlet(np.ones(config.classes), len(labels))
    measure(own_metrics(config), [(labels, probabilities.astype(np.float32))])


def labelled(night: Night) -> Scored:
    prediction, reference = night.prediction, night.reference or Hypnogram(np.zeros(0, np.int8))
    stages = reference.on_grid(prediction.onset_s, len(prediction.probabilities))
    return to_classes(stages, prediction.classes), prediction.probabilities


def measure(metrics: Mapping[str, Call], nights: Sequence[Scored]) -> dict[str, float]:
    """Over the nights' epochs, end to end, that have both a label and a prediction."""
    labels, probabilities = map(np.concatenate, zip(*nights, strict=True))
    kept = (labels != MASKED) & ~np.isnan(probabilities[:, 0])
    found = {}
    for key, call in metrics.items():
        value = call(labels[kept].astype(int), probabilities[kept]) if kept.any() else np.nan
        if np.ndim(value) or np.asarray(value).dtype.kind not in "fiub":
            raise BrokenPart(call.name, "one number", describe(value))
        found[key] = float(value)
    return found
