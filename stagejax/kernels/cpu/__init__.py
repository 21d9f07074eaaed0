"""The layers for a CPU, where XLA's own convolution has a kernel gradient at a tenth of the rate.

They have hand-written gradients, so they support reverse-mode differentiation only.
"""

from collections.abc import Sequence

import jax

from stagejax.kernels.activations import Activation
from stagejax.kernels.cpu.affine import absorbed, absorbed_in_sum
from stagejax.kernels.cpu.deferred import Convolved, Deferred, Downsampled, Upsampled
from stagejax.kernels.cpu.fences import apart as fence
from stagejax.kernels.cpu.merged import Merged, MergedBlock, dense_in_tiles
from stagejax.kernels.cpu.normalization import normalize
from stagejax.kernels.cpu.pairs import Unpaired, held, unpair
from stagejax.kernels.cpu.products import dense
from stagejax.kernels.cpu.recurrence import lstm
from stagejax.kernels.cpu.rows import biased
from stagejax.kernels.cpu.windows import sliding_dense, unpadded, unpadded_stack
from stagejax.kernels.maps import Map, Norm, Normalized
from stagejax.kernels.time_shards import TimeShards, convolve_with_halo

__all__ = [
    "batch_norm",
    "convolve",
    "convolve_shard",
    "downsample",
    "fence",
    "lstm",
    "sliding_dense",
    "step_dense",
    "unpadded",
    "unpadded_stack",
    "upsample",
]


def convolve(
    parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, stride: int, dilation: int
) -> Map:
    if stride == dilation == 1 and Merged.suits(parts, kernel):
        return Merged.of(parts, kernel, bias)
    return Convolved.of(parts, kernel, bias, stride, dilation)


def convolve_shard(
    parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, dilation: int, time_shards: TimeShards
) -> Map:
    return convolve_with_halo(convolve, parts, kernel, bias, dilation, time_shards)


def downsample(x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
    values, kernel, bias = absorbed_in_sum(x, kernel, bias)
    return Downsampled((values,), kernel, bias)


def upsample(x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
    values, kernel, shifts = absorbed(x, kernel)
    return Upsampled((unpair(values),), kernel, bias, shifts)


def step_dense(x: Map, kernel: jax.Array, bias: jax.Array, bins: slice) -> Map:
    if isinstance(x, MergedBlock) and len(kernel) == x.shape[2] * x.shape[3]:
        y = dense_in_tiles(x, kernel)
    else:
        values, by_bin, bias = absorbed_in_sum(x, kernel.reshape(-1, x.shape[3], len(bias)), bias)
        y = dense(unpair(values)[:, :, bins].reshape(-1, len(kernel)), by_bin.reshape(kernel.shape))
    return Unpaired(biased(y, bias).reshape(*x.shape[:2], 1, -1))


def batch_norm(x: Map, norm: Norm, activation: Activation) -> Normalized:
    if isinstance(x, Deferred):
        return x.normalized(norm, activation)
    return normalize(held(x), norm, activation)
