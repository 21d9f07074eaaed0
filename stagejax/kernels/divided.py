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

LEAST_STRETCH = 16  # steps; a shorter one is not worth an exchange


class Divided(Map):
    stretch: Map
    division: Division = flax.struct.field(pytree_node=False)

    def array(self) -> jax.Array:
        return self.division.whole(self.stretch.array())

    @property
    def shape(self) -> tuple[int, ...]:
        batch, steps, *rest = self.stretch.shape
        return batch, steps * self.division.count, *rest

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
        steps, spare = divmod(parts[0].shape[1], self.division.count)
        reach = (len(kernel) - 1) * dilation
        # A border comes from the next device only.
        if stride > 1 or spare or steps < max(LEAST_STRETCH, reach - reach // 2):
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
