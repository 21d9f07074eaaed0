"""Models without a network, as runs like any other. Only fitting imports scikit-learn."""

from stagejax.experiments.classical.fitting import train_classical
from stagejax.experiments.classical.run import ClassicalRun
from stagejax.experiments.classical.table import MODELS, check_classical

__all__ = ["MODELS", "ClassicalRun", "check_classical", "train_classical"]
