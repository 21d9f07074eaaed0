"""The settings that every layer is handed."""

import dataclasses
from typing import TypeVar

import flax.linen as nn

from stagejax.kernels import Division, Kernels, choose

_Layer = TypeVar("_Layer", bound=nn.Module)


@dataclasses.dataclass(frozen=True)
class Options:
    """How layers compute, as opposed to what. `Network` describes the fields."""

    train: bool
    axis_name: str | None
    momentum: float
    convolution: str
    dtype: str
    remat: bool
    division: Division | None = None

    @property
    def kernels(self) -> Kernels:
        return choose(self.convolution, self.division)

    def recomputed(self, layer: type[_Layer]) -> type[_Layer]:
        """The layer, made to keep only its inputs for the backward pass if `remat` is set."""
        return nn.remat(layer) if self.remat and self.train else layer
