"""Any platform's kernels, with each device computing one time shard of the example.

A layer that cannot work on a shard reads its input's `array()`, and so gets the whole map on
every device. That costs time but changes no value, so any network written with the layers is right.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import flax.struct
import jax

from stagejax.kernels.activations import Activation
from stagejax.kernels.maps import Map, Norm, Normalized, Plain
from stagejax.kernels.time_shards import TimeShards

# Of a shard. Less costs more to exchange than to compute on every device.
_LEAST_STEPS, _LEAST_POSITIONS = 16, 64


def most_time_shards(steps: int, bins: int) -> int:
    """Returns the most time shards that a map of this size is worth cutting into."""
    return max(min(steps // _LEAST_STEPS, steps * bins // _LEAST_POSITIONS), 1)


class TimeSharded(Map):
    """A map of which this device holds one time shard."""

    shard: Map
    time_shards: TimeShards = flax.struct.field(pytree_node=False)

    def array(self) -> jax.Array:
        return self.time_shards.all_gather(self.shard.array())

    @property
    def shape(self) -> tuple[int, ...]:
        batch, steps, *rest = self.shard.shape
        return batch, steps * self.time_shards.size, *rest

    def apply(self, function: Activation) -> Map:
        return TimeSharded(self.shard.apply(function), self.time_shards)

    def scaled(self, factors: jax.Array) -> Map:
        return TimeSharded(self.shard.scaled(factors), self.time_shards)


@dataclasses.dataclass(frozen=True)
class SequenceParallel:
    """The given `kernels`, applied to this device's time shard wherever a layer allows."""

    kernels: Any
    time_shards: TimeShards

    def __getattr__(self, name: str) -> Any:
        return getattr(self.kernels, name)

    def convolve(
        self, parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, stride: int, dilation: int
    ) -> Map:
        count, (steps, bins) = self.time_shards.size, parts[0].shape[1:3]
        halo = -(-(len(kernel) - 1) * dilation // 2)  # which only the next device supplies
        fits = steps % count == 0 and halo <= steps // count
        if stride > 1 or not fits or count > most_time_shards(steps, bins):
            return self.kernels.convolve(parts, kernel, bias, stride, dilation)
        cut = self.time_shards.local
        own = [
            part.shard if isinstance(part, TimeSharded) else Plain(cut(part.array()))
            for part in parts
        ]
        y = self.kernels.convolve_shard(own, kernel, bias, dilation, self.time_shards)
        return TimeSharded(y, self.time_shards)

    def downsample(self, x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
        if isinstance(x, TimeSharded) and x.shard.shape[1] % 2:
            x = Plain(x.array())
        return _like(x, self.kernels.downsample(_local(x), kernel, bias))

    def upsample(self, x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
        return _like(x, self.kernels.upsample(_local(x), kernel, bias))

    def step_dense(self, x: Map, kernel: jax.Array, bias: jax.Array, bins: slice) -> Map:
        return _like(x, self.kernels.step_dense(_local(x), kernel, bias, bins))

    def batch_norm(self, x: Map, norm: Norm, activation: Activation) -> Normalized:
        """The moments are means over all devices, whether they hold shards or the same whole."""
        result = self.kernels.batch_norm(_local(x), norm, activation)
        return result._replace(map=_like(x, result.map))


def _local(x: Map) -> Map:
    return x.shard if isinstance(x, TimeSharded) else x


def _like(x: Map, result: Map) -> Map:
    return TimeSharded(result, x.time_shards) if isinstance(x, TimeSharded) else result
