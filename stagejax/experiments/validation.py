"""Scores the validation set during training."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.data.cohort import Cohort
from stagejax.evaluation.confusion import accuracy, confusion_matrix, kappa
from stagejax.evaluation.own_metrics import measure, own_metrics
from stagejax.parts import Call
from stagejax.runs.inference import Scorer
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.stages import MASKED
from stagejax.training import loss

_PADDED_EPOCHS = 2048
_epoch_losses = jax.jit(loss.epoch_losses, static_argnums=2)


def validator(
    config: ConfigDict, cohort: Cohort, devices: Devices
) -> Callable[[Any], dict[str, float]] | None:
    """From variables to the validation set's figures; None without such a set."""
    nights, classes = cohort.nights("validation"), config.classes
    if not nights:
        return None
    scorer, shards = Scorer.from_config(config), cohort.shards
    mine = nights[hosts.index() :: hosts.count()]

    metrics, function = own_metrics(config), loss.loss_function(config.train)

    def validate(variables: Any) -> dict[str, float]:
        confusion, sums = np.zeros((classes, classes), np.int32), np.zeros(classes)
        # All first: a night's losses would queue on the device behind the next call's segments.
        features = map(shards.features, mine)
        scored = list(scorer.score(variables, cohort.normalization, features, devices))
        kept: dict[int, np.ndarray] = {}
        for night, probabilities in zip(mine, scored, strict=True):
            labels = cohort.labels[shards.span(night)]
            losses, counted = _losses(function, probabilities, labels), labels != MASKED
            confusion += confusion_matrix(
                labels[counted], probabilities[counted].argmax(1), classes
            )
            sums += np.bincount(labels[counted], losses[counted], classes)
            kept |= {night: probabilities} if metrics else {}
        confusion, sums = hosts.sum_over_hosts(confusion), hosts.sum_over_hosts(sums)
        # Weighted as a training batch with these class shares would be, so the two losses compare.
        to_batch = config.train.batch_size * config.segment.epochs / confusion.sum()
        weights = loss.class_weights(confusion.sum(axis=1) * to_batch, config.train.balance)
        return {
            "loss": float(np.asarray(weights) @ sums * to_batch),
            "accuracy": float(accuracy(confusion)),
            "kappa": float(kappa(confusion)),
            **(measure_all(kept) if metrics else {}),
        }

    def measure_all(kept: dict[int, np.ndarray]) -> dict[str, float]:
        labels = [cohort.labels[shards.span(night)] for night in nights]
        parts = [
            kept.get(night, np.zeros((len(each), classes), np.float32))
            for night, each in zip(nights, labels, strict=True)
        ]
        joined = np.concatenate(labels), hosts.sum_over_hosts(np.concatenate(parts))
        # One host's figures, as all must agree on the best step even if a metric is random.
        found = hosts.from_primary(lambda: measure(metrics, [joined]))
        return {name: np.nan if value is None else value for name, value in found.items()}

    return validate


def _losses(function: Call, probabilities: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each epoch's loss. Nights are padded to a few lengths, as each length is compiled."""
    extra = -len(labels) % _PADDED_EPOCHS
    logits = np.log(np.maximum(np.nan_to_num(probabilities, nan=1), 1e-30))
    padded = (
        np.pad(logits, ((0, extra), (0, 0))),
        np.pad(labels, (0, extra), constant_values=MASKED),
    )
    return np.asarray(_epoch_losses(padded[0][None], padded[1][None], function))[0, : len(labels)]
