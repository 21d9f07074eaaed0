"""The z-score of each channel, fitted on the training set and stored with the run."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.frontends import channel_names, channel_slices


@dataclasses.dataclass(frozen=True)
class Normalization:
    """Per channel: the mean to take off, and 1 / SD (0 for a channel that is switched off)."""

    mean: tuple[float, ...]
    scale: tuple[float, ...]

    @classmethod
    def identity(cls, channels: int) -> "Normalization":
        return cls((0.0,) * channels, (1.0,) * channels)

    @classmethod
    def fit(cls, moments: np.ndarray) -> "Normalization":
        """Pools moments[recording, (count, mean, variance), channel]."""
        counts, means, variances = moments.transpose(1, 0, 2)
        weights = counts / np.maximum(counts.sum(axis=0), 1)
        mean = (weights * means).sum(axis=0)
        sd = np.sqrt((weights * (variances + (means - mean) ** 2)).sum(axis=0))
        constant = sd <= 1e-6 * np.abs(mean)
        return cls(tuple(mean.tolist()), tuple((1 / np.where(constant, 1, sd)).tolist()))

    def without(self, channels: np.ndarray) -> "Normalization":
        return Normalization(self.mean, tuple(np.where(channels, 0.0, self.scale).tolist()))

    def arrays(self) -> np.ndarray:
        """float32[(mean, scale), channel]. An argument of compiled code, so that folds share it."""
        return np.array([self.mean, self.scale], np.float32)


def normalize(values: Any, present: Any, arrays: Any, inputs: Sequence[str]) -> Any:
    """float32 z-scores of values[..., epoch, step, bin, channel], zero where an input is absent.

    Takes NumPy and JAX arrays alike.
    """
    # Indexing `present` by owner would be compiled to a look-up for every value.
    owners = channel_owners(inputs)
    terms = (present[..., n, None] * (arrays[1] * (owners == n)) for n in range(len(inputs)))
    scale = functools.reduce(operator.add, terms)
    return (values.astype(np.float32) - arrays[0]) * scale[..., None, None, :]


def channel_owners(inputs: Sequence[str]) -> np.ndarray:
    """For each channel, the number of the input that it belongs to."""
    return np.repeat(np.arange(len(inputs)), [s.stop - s.start for s in channel_slices(inputs)])


def select_channels(inputs: Sequence[str], names: Sequence[str], key: str) -> np.ndarray:
    """bool[channel]: those that `names` lists, by their own name or by their input's."""
    channels = np.array(channel_names(inputs))
    owners = np.array(inputs)[channel_owners(inputs)]
    for name in names:
        if name not in channels and name not in inputs:
            choices = ", ".join(list(dict.fromkeys([*inputs, *channels]))[:16])
            raise InputError(key, f"{name!r} is no input or channel", f"Choose from {choices}")
    return np.isin(channels, names) | np.isin(owners, names)
