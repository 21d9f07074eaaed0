"""Fits the models that have no network. Only this imports scikit-learn."""

from stagejax.experiments.classical.fitting import train_classical
from stagejax.runs.classical.table import MODELS, check_classical

__all__ = ["MODELS", "check_classical", "train_classical"]
