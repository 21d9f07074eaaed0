"""What every network has in common: its settings, and their checks."""

import dataclasses
from typing import Any

import flax.linen as nn

from stagejax.errors import InputError
from stagejax.kernels import FORCED, TimeShards
from stagejax.models.options import Options

_CHOICES = {
    "convolution": ("auto", *FORCED),
    "dtype": ("float32", "bfloat16"),
}


class Network(nn.Module):
    """Maps `inputs[batch, epoch + 2 * context, step, bin, channel]` to float32 logits.

    All weights whose shape depends on `classes` lie in a top-level module named `classifier`.

    Attributes:
        classes: How many stages are told apart.
        segment_epochs: Epochs in a training example.
        axis_name: The mapped axis over which batch statistics are shared.
        momentum: Of the running batch statistics.
        convolution: The kernels: "auto", or else "cpu", "tpu" or "plain".
        dtype: Of the activations. Weights, statistics and logits stay float32.
        remat: Recompute activations in the backward pass, to save memory.
        time_shards: How each example's time is sharded over devices, if it is.
    """

    classes: int
    segment_epochs: int
    axis_name: str | None = None
    momentum: float = 0.99
    convolution: str = "auto"
    dtype: str = "float32"
    remat: bool = False
    time_shards: TimeShards | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            self._require(key, getattr(self, key) in choices, f"one of {', '.join(choices)}")
        for key in ("width", "kernel", "depth", "window"):
            value = getattr(self, key, 1)
            self._require(key, isinstance(value, int) and value > 0, "a whole number above 0")
        for key in ("dropout", "momentum"):
            self._require(key, 0 <= getattr(self, key, 0) < 1, "a number from 0 to below 1")
        super().__post_init__()

    @property
    def division(self) -> TimeShards | None:
        """Release 0.2's name for `time_shards`."""
        return self.time_shards

    @property
    def context(self) -> int:
        """Epochs of input needed on each side of the scored ones."""
        return 0

    @property
    def least_steps(self) -> int:
        """What a shorter input is padded to."""
        return 0

    @nn.nowrap
    def most_time_shards(self, steps: int, bins: int) -> int:
        """Returns the most time shards, a power of two, that such an example can be cut into."""
        return 1

    @nn.nowrap
    def most_stretches(self, steps: int, bins: int) -> int:
        """Release 0.2's name for `most_time_shards`. A subclass may override either."""
        return self.most_time_shards(steps, bins)

    @nn.nowrap
    def options(self, train: bool) -> Options:
        settings = self.momentum, self.convolution, self.dtype, self.remat, self.time_shards
        return Options(train, self.axis_name, *settings)

    @nn.nowrap
    def _require(self, key: str, holds: Any, wanted: str) -> None:
        if not holds:
            raise InputError(f"model.{key}", f"it is {getattr(self, key)!r}", f"Use {wanted}")
