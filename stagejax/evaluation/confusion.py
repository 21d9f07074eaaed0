"""The confusion matrix, and the two figures that both training and evaluation read off it."""

import numpy as np

from stagejax.stages import MASKED


def confusion_matrix(reference: np.ndarray, other: np.ndarray, classes: int) -> np.ndarray:
    """Counts [reference class, other class] over the epochs that neither side masks."""
    both = (reference != MASKED) & (other != MASKED)
    cells = reference[both].astype(np.int64) * classes + other[both]
    return np.bincount(cells, minlength=classes**2).reshape(classes, classes)


def accuracy(confusion: np.ndarray) -> np.ndarray:
    """Of [..., class, class] counts; NaN without epochs."""
    with np.errstate(invalid="ignore"):
        return np.trace(confusion, axis1=-2, axis2=-1) / confusion.sum(axis=(-2, -1))


def kappa(confusion: np.ndarray, *, quadratic: bool = False) -> np.ndarray:
    """Cohen's kappa of [..., class, class] counts: 1 - observed / chance disagreement.

    NaN where chance leaves no room to disagree, as when both sides give one and the same class.
    """
    counts = np.asarray(confusion, np.float64)
    labels = np.arange(counts.shape[-1])
    distance = labels[:, None] - labels
    cost = distance**2 if quadratic else distance != 0
    chance = counts.sum(axis=-1)[..., :, None] * counts.sum(axis=-2)[..., None, :]
    observed = (cost * counts).sum(axis=(-2, -1)) * counts.sum(axis=(-2, -1))
    with np.errstate(invalid="ignore"):
        return 1 - observed / (cost * chance).sum(axis=(-2, -1))
