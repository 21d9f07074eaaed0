"""How the layers compute: `plain` (the oracle, and the GPU's), `cpu` and `tpu`.

All three take the same weights and agree to rounding. `plain` documents each function.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Protocol

import jax

from stagejax.kernels import cpu, plain, tpu
from stagejax.kernels.activations import Activation
from stagejax.kernels.maps import Map, Norm, Normalized
from stagejax.kernels.sequence_parallel import SequenceParallel
from stagejax.kernels.time_shards import TimeShards

Division = TimeShards  # its name in release 0.2


class Kernels(Protocol):
    @property
    def fence(self) -> Callable | None: ...
    def convolve(
        self, parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, stride: int, dilation: int
    ) -> Map: ...
    def convolve_shard(
        self,
        parts: Sequence[Map],
        kernel: jax.Array,
        bias: jax.Array,
        dilation: int,
        time_shards: TimeShards,
    ) -> Map: ...
    def downsample(self, x: Map, kernel: jax.Array, bias: jax.Array) -> Map: ...
    def upsample(self, x: Map, kernel: jax.Array, bias: jax.Array) -> Map: ...
    def step_dense(self, x: Map, kernel: jax.Array, bias: jax.Array, bins: slice) -> Map: ...
    def batch_norm(self, x: Map, norm: Norm, activation: Activation) -> Normalized: ...
    def lstm(self, x: jax.Array, matrix: jax.Array, bias: jax.Array) -> jax.Array: ...
    def unpadded(self, x: jax.Array, kernel: jax.Array, bias: jax.Array) -> jax.Array: ...
    def unpadded_stack(
        self, stack: Callable, x: jax.Array, taps: int, depth: int, train: bool
    ) -> jax.Array: ...
    def sliding_dense(self, x: jax.Array, kernel: jax.Array, bias: jax.Array) -> jax.Array: ...


FORCED: dict[str, Kernels] = {"cpu": cpu, "tpu": tpu, "plain": plain}
FORCED |= {"tuned": cpu, "xla": plain}  # the names of releases 0.1 and 0.2
_BY_PLATFORM: dict[str, Kernels] = {"cpu": cpu, "tpu": tpu}


def choose(setting: str, time_shards: TimeShards | None = None) -> Kernels:
    """By `model.convolution`. "auto" goes by the platform that is being compiled for."""
    kernels = _BY_PLATFORM.get(_platform(), plain) if setting == "auto" else FORCED[setting]
    return kernels if time_shards is None else SequenceParallel(kernels, time_shards)


def product_precision(setting: str) -> contextlib.AbstractContextManager:
    """By `model.precision`, for what is traced inside and its gradient. "default" is JAX's own."""
    if setting == "default":
        return contextlib.nullcontext()
    return jax.default_matmul_precision(setting)


def _platform() -> str:
    """That of the mesh being traced over, whose devices need not exist here, or else JAX's own."""
    if device := jax.sharding.get_abstract_mesh().abstract_device:
        return device.device_kind[:3].lower()  # "cpu", "TPU v5 lite", "NVIDIA H100"
    default = jax.config.values["jax_default_device"]
    return getattr(default, "platform", default) or jax.default_backend()
