"""Whether a model is right as often as its probabilities say."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from stagejax.stages import MASKED

_BINS = 10


@dataclasses.dataclass(frozen=True, eq=False)
class CalibrationSums:
    """What one night adds. The arrays have an entry for each tenth of confidence."""

    epochs: np.ndarray
    confidence: np.ndarray
    correct: np.ndarray
    squared_error: float
    log_loss: float


def calibration_sums(
    reference: np.ndarray, predicted: np.ndarray, probabilities: np.ndarray
) -> CalibrationSums:
    """Confidence is the probability of the predicted class. Masked epochs are left out."""
    both = (reference != MASKED) & (predicted != MASKED)
    reference, predicted = reference[both], predicted[both]
    rows, epoch = probabilities[both].astype(np.float64), np.arange(both.sum())
    confidence = rows[epoch, predicted]
    bins = np.searchsorted(np.linspace(0, 1, _BINS + 1)[1:-1], confidence)
    return CalibrationSums(
        epochs=np.bincount(bins, minlength=_BINS),
        confidence=np.bincount(bins, confidence, _BINS),
        correct=np.bincount(bins, reference == predicted, _BINS),
        squared_error=float(((rows - np.eye(rows.shape[1])[reference]) ** 2).sum()),
        # Stored probabilities have six decimals, so a smaller one cannot be told from zero.
        log_loss=float(-np.log(np.maximum(rows[epoch, reference], 1e-6)).sum()),
    )


def calibration(nights: Sequence[CalibrationSums]) -> dict[str, Any]:
    """Expected calibration error, Brier score, log loss and the bins of a reliability diagram."""
    epochs = np.sum([night.epochs for night in nights], axis=0)
    confidence = np.sum([night.confidence for night in nights], axis=0)
    correct = np.sum([night.correct for night in nights], axis=0)
    total = int(epochs.sum()) or np.nan
    return {
        "expected_error": float(np.abs(correct - confidence).sum() / total),
        "brier": sum(night.squared_error for night in nights) / total,
        "log_loss": sum(night.log_loss for night in nights) / total,
        "bins": [
            {
                "epochs": int(epochs[i]),
                "confidence": float(confidence[i] / epochs[i]),
                "accuracy": float(correct[i] / epochs[i]),
            }
            for i in np.flatnonzero(epochs)
        ],
    }
