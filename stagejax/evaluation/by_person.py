"""Means over people, as Zhai et al. give them: each person's figure first, then their mean."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stagejax.evaluation.agreement import metrics
from stagejax.evaluation.statistics import describe
from stagejax.stages import EPOCH_S, class_names


def person_means(nights: Sequence[Mapping[str, Any]]) -> dict[str, tuple[float, float]]:
    """Each metric's mean, and 1.96 standard errors, from the `nights` of one or more results.

    A person's nights are pooled. `<class>_min` is the time deviation: predicted less scored
    minutes a night.
    """
    people: dict[str, list[Any]] = {}
    for night in nights:
        if night["epochs"]:
            people.setdefault(night["subject"], []).append(night["confusion"])
    if not people:
        return {}
    confusions = np.array([np.mean(theirs, axis=0) for theirs in people.values()])
    found = metrics(confusions)
    surplus = confusions.sum(axis=1) - confusions.sum(axis=2)
    for name, epochs in zip(class_names(surplus.shape[1]), surplus.T, strict=True):
        found[f"{name}_min"] = epochs * EPOCH_S / 60
    spreads = {name: describe(values) for name, values in found.items()}
    return {
        name: (spread["mean"], 1.96 * spread["sd"] / math.sqrt(spread["n"] or 1))
        for name, spread in spreads.items()
    }
