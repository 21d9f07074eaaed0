"""What every classical model is: one function that makes plain arrays, and one that uses them."""

import dataclasses
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stagejax.errors import InputError

Arrays = dict[str, np.ndarray]
Settings = Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Learnt:
    """A model that scikit-learn fits to each epoch's z-scored `inputs[epoch, channel]`.

    It knows only the classes that occur in its labels, which are numbered from 0 without gaps.

    Attributes:
        fit: From inputs, labels, settings and a seed to the arrays.
        probabilities: From arrays and inputs to [epoch, class], with NumPy alone.
        shap_values: From arrays and inputs to [epoch, channel, class].
        settings: The paper's.
        search: The values that the paper tried for each setting.
        keys: The setting that each key of the config's `model` section stands for.
    """

    fit: Callable[[np.ndarray, np.ndarray, Settings, int], Arrays]
    probabilities: Callable[[Arrays, np.ndarray], np.ndarray]
    shap_values: Callable[[Arrays, np.ndarray], np.ndarray]
    settings: Settings
    search: Mapping[str, Sequence[Any]] = dataclasses.field(default_factory=dict)
    keys: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def score(self, arrays: Arrays, inputs: np.ndarray, classes: int) -> np.ndarray:
        """[epoch, class] for the whole task: a class that training lacked is never predicted."""
        probabilities = np.zeros((len(inputs), classes), np.float32)
        probabilities[:, arrays["labels"]] = self.probabilities(arrays, inputs)
        return probabilities


@dataclasses.dataclass(frozen=True)
class Constant:
    """Gives every epoch one class, which `choose` picks from the training epochs of each."""

    choose: Callable[[np.ndarray], int]
    two_classes_only: bool = False


@dataclasses.dataclass(frozen=True)
class Rule:
    """Tells sleep from wake with nothing learnt: `asleep` maps counts[minute] to bool[minute]."""

    asleep: Callable[[np.ndarray], np.ndarray]

    def score(self, counts: np.ndarray) -> np.ndarray:
        """[epoch, (wake, sleep)] from counts[epoch], which are NaN where they were lost."""
        halves = np.append(counts, [np.nan] * (len(counts) % 2)).reshape(-1, 2)
        # Half a minute stands for the whole, lest a gap or the night's end pass for stillness.
        minutes = np.where(np.isnan(halves), halves[:, ::-1], halves).sum(axis=1)
        asleep = np.repeat(self.asleep(minutes), 2)[: len(counts)]
        probabilities = np.stack([~asleep, asleep], axis=1).astype(np.float32)
        probabilities[np.isnan(counts)] = np.nan
        return probabilities


def softmax(scores: np.ndarray) -> np.ndarray:
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def require_extra(module: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(
            purpose,
            f"needs the Python package {module}, which is not installed",
            "Install it with `pip install '.[classical]'` in stagejax's source folder",
        )
