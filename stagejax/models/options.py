"""The settings that every layer is handed."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import flax.linen as nn

from stagejax.kernels import Kernels, TimeShards, choose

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
    time_shards: TimeShards | None = None

    @property
    def division(self) -> TimeShards | None:
        """Release 0.2's name for `time_shards`."""
        return self.time_shards

    @property
    def kernels(self) -> Kernels:
        return choose(self.convolution, self.time_shards)

    def recomputed(self, layer: type[_Layer], always: bool = False) -> type[_Layer]:
        """The layer, made to keep only its inputs for the backward pass if `remat` is set."""
        if not ((self.remat or always) and self.train):
            return layer
        fence = self.kernels.fence
        return nn.remat(layer) if fence is None else _pulled_back_behind(fence, nn.remat(layer))


def _pulled_back_behind(fence: Callable, layer: Any) -> Any:
    """Behind the fence, nothing is recomputed before the gradient has arrived."""

    def call(module: nn.Module, *inputs: Any) -> Any:
        return layer.__call__(module, *inputs)

    def forward(module: nn.Module, *inputs: Any) -> tuple:
        return nn.vjp(call, module, *inputs)

    def fenced(module: nn.Module, *inputs: Any) -> Any:
        return nn.custom_vjp(call, forward, fence(lambda back, dy: back(dy)))(module, *inputs)

    return type(layer.__name__, (layer,), {"__call__": fenced})
