"""Scores the validation set during training."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.data.cohort import Cohort
from stagejax.evaluation.confusion import accuracy, confusion_matrix, kappa
from stagejax.runs.inference import Scorer
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.stages import MASKED
from stagejax.training import loss


def validator(
    config: ConfigDict, cohort: Cohort, devices: Devices
) -> Callable[[Any], dict[str, float]] | None:
    """From variables to the validation set's loss, accuracy and kappa; None without such a set."""
    nights, classes = cohort.nights("validation"), config.classes
    if not nights:
        return None
    scorer, shards = Scorer.from_config(config), cohort.shards
    mine = nights[jax.process_index() :: jax.process_count()]

    def validate(variables: Any) -> dict[str, float]:
        confusion, surprise = np.zeros((classes, classes), np.int32), np.zeros(classes)
        scored = scorer.score(variables, cohort.normalization, map(shards.features, mine), devices)
        for night, probabilities in zip(mine, scored, strict=True):
            labels = cohort.labels[shards.span(night)]
            probabilities, labels = probabilities[labels != MASKED], labels[labels != MASKED]
            confusion += confusion_matrix(labels, probabilities.argmax(axis=1), classes)
            given = np.maximum(probabilities[np.arange(len(labels)), labels], 1e-30)
            surprise += np.bincount(labels, -np.log(given), classes)
        confusion, surprise = hosts.sum_over_hosts(confusion), hosts.sum_over_hosts(surprise)
        # Weighted as a training batch with these class shares would be, so the two losses compare.
        to_batch = config.train.batch_size * config.segment.epochs / confusion.sum()
        weights = loss.class_weights(confusion.sum(axis=1) * to_batch, config.train.balance)
        return {
            "loss": float(np.asarray(weights) @ surprise * to_batch),
            "accuracy": float(accuracy(confusion)),
            "kappa": float(kappa(confusion)),
        }

    return validate
