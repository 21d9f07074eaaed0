"""Epoch-by-epoch agreement, read off confusion matrices with any leading axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stagejax.evaluation.confusion import accuracy, kappa
from stagejax.stages import class_names, to_classes, to_stages

CLASS_METRICS = ("precision", "recall", "specificity", "f1")


def metrics(confusion: np.ndarray) -> dict[str, np.ndarray]:
    """Every metric of [..., reference class, other class] counts, as `kappa` or `f1_rem`.

    A ratio with nothing to divide by is NaN. So is the F1 of a class that the reference lacks,
    which then has no part in the macro average; its false alarms show in precision and specificity.
    Every macro average is over the reference's classes; one that is never called has precision 0.
    """
    counts = np.asarray(confusion, np.float64)
    hits = np.diagonal(counts, axis1=-2, axis2=-1)
    actual, called = counts.sum(axis=-1), counts.sum(axis=-2)
    total = actual.sum(axis=-1, keepdims=True)
    known = (actual > 0).sum(axis=-1)

    def macro(values: np.ndarray) -> np.ndarray:
        return np.nansum(np.where(actual > 0, values, 0), axis=-1) / known

    with np.errstate(invalid="ignore"):
        f1 = np.where(actual > 0, 2 * hits / (actual + called), np.nan)
        by_class = {
            "precision": hits / called,
            "recall": hits / actual,
            "specificity": (total - actual - called + hits) / (total - actual),
            "f1": f1,
        }
        found = {
            "accuracy": accuracy(counts),
            "kappa": kappa(counts),
            "kappa_quadratic": kappa(counts, quadratic=True),
            "macro_f1": macro(f1),
            "weighted_f1": np.nansum(f1 * actual, axis=-1) / total[..., 0],
            "macro_precision": macro(by_class["precision"]),
            "macro_recall": macro(by_class["recall"]),
            # With one class in the reference, there is nothing to tell it from.
            "macro_specificity": np.where(known > 1, macro(by_class["specificity"]), np.nan),
        }
    for metric, values in by_class.items():
        for label, name in enumerate(class_names(counts.shape[-1])):
            found[f"{metric}_{name}"] = values[..., label]
    return found


def by_class(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Gathers the entries of each class metric: `f1_rem` becomes `["f1"]["rem"]`."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        metric, _, name = key.partition("_")
        if metric in CLASS_METRICS:
            nested.setdefault(metric, {})[name] = value
        else:
            nested[key] = value
    return nested


def agreement(confusion: np.ndarray) -> dict[str, Any]:
    """The metrics of one confusion matrix, as they are stored."""
    values = {name: float(value) for name, value in metrics(confusion).items()}
    return {"epochs": int(confusion.sum()), **by_class(values), "confusion": confusion.tolist()}


def merging(classes: int, coarser: int) -> np.ndarray:
    """[class, coarser class]: 1 where the first is part of the second."""
    return np.eye(coarser, dtype=int)[to_classes(to_stages(np.arange(classes), classes), coarser)]


def merge_confusion(confusion: np.ndarray, classes: int) -> np.ndarray:
    """[..., class, class] counts with both scorings merged to `classes` classes."""
    parts = merging(confusion.shape[-1], classes)
    return parts.T @ confusion @ parts
