"""Any platform's kernels, with each device computing one stretch of the example's time.

A layer that cannot work on a stretch reads its input's `array()`, and so gets the whole map on
every device. That costs time but changes no value, so any network written with the layers is right.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import flax.struct
import jax

from stagejax.kernels.activations import Activation
from stagejax.kernels.maps import Map, Norm, Normalized, Plain
from stagejax.kernels.stretches import Division

# Of a stretch. Less costs more to exchange than to compute on every device.
_LEAST_STEPS, _LEAST_POSITIONS = 16, 64


def most_stretches(steps: int, bins: int) -> int:
    """Among how many devices a map is worth dividing."""
    return max(min(steps // _LEAST_STEPS, steps * bins // _LEAST_POSITIONS), 1)


class Divided(Map):
    stretch: Map
    division: Division = flax.struct.field(pytree_node=False)

    def array(self) -> jax.Array:
        return self.division.whole(self.stretch.array())

    @property
    def shape(self) -> tuple[int, ...]:
        batch, steps, *rest = self.stretch.shape
        return batch, steps * self.division.stretches, *rest

    def apply(self, function: Activation) -> Map:
        return Divided(self.stretch.apply(function), self.division)

    def scaled(self, factors: jax.Array) -> Map:
        return Divided(self.stretch.scaled(factors), self.division)


@dataclasses.dataclass(frozen=True)
class Dividing:
    kernels: Any
    division: Division

    def __getattr__(self, name: str) -> Any:
        return getattr(self.kernels, name)

    def convolve(
        self, parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, stride: int, dilation: int
    ) -> Map:
        count, (steps, bins) = self.division.stretches, parts[0].shape[1:3]
        border = -(-(len(kernel) - 1) * dilation // 2)  # which only the next device supplies
        fits = steps % count == 0 and border <= steps // count
        if stride > 1 or not fits or count > most_stretches(steps, bins):
            return self.kernels.convolve(parts, kernel, bias, stride, dilation)
        own = [
            part.stretch if isinstance(part, Divided) else Plain(self.division.own(part.array()))
            for part in parts
        ]
        y = self.kernels.convolve_stretch(own, kernel, bias, dilation, self.division)
        return Divided(y, self.division)

    def downsample(self, x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
        if isinstance(x, Divided) and x.stretch.shape[1] % 2:
            x = Plain(x.array())
        return _like(x, self.kernels.downsample(_held(x), kernel, bias))

    def upsample(self, x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
        return _like(x, self.kernels.upsample(_held(x), kernel, bias))

    def step_dense(self, x: Map, kernel: jax.Array, bias: jax.Array, bins: slice) -> Map:
        return _like(x, self.kernels.step_dense(_held(x), kernel, bias, bins))

    def batch_norm(self, x: Map, norm: Norm, activation: Activation) -> Normalized:
        """The moments are means over all devices, whether they hold stretches or the same whole."""
        result = self.kernels.batch_norm(_held(x), norm, activation)
        return result._replace(map=_like(x, result.map))


def _held(x: Map) -> Map:
    return x.stretch if isinstance(x, Divided) else x


def _like(x: Map, result: Map) -> Map:
    return Divided(result, x.division) if isinstance(x, Divided) else result
