"""The layers for a TPU, whose matrix units and vector registers are 128 channels wide.

Maps stay folded (`folded.py`) from the first layer to the last, and every layer is one of XLA's
convolutions over their rows, with a kernel that is built from the weights inside the step.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from stagejax.kernels.activations import Activation
from stagejax.kernels.maps import Map, Norm, Normalized
from stagejax.kernels.plain import fence, lstm, normalize, sliding_dense, unpadded, unpadded_stack
from stagejax.kernels.time_shards import TimeShards
from stagejax.kernels.tpu.folded import Folded, fold, fold_for_layer
from stagejax.kernels.tpu.rows import Layout, Window, correlate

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
    parts: Sequence[Map],
    kernel: jax.Array,
    bias: jax.Array,
    stride: int,
    dilation: int,
    time_shards: TimeShards | None = None,
) -> Map:
    taps, spread, _, features = kernel.shape
    reach, spare = (taps - 1) * dilation, -parts[0].shape[1] % stride
    before = max(reach + 1 - stride + spare, 0) // 2
    offsets = range(-before, reach - before + 1, dilation)
    window = Window(offsets, stride, ((spread - 1) // 2, spread // 2))
    first, layout = fold_for_layer(parts[0], features, stride, dilation)
    # The parts are never joined: their lanes would have to be interleaved.
    terms, channel = [], 0
    for part in (first, *(fold(other, first.layout, stride) for other in parts[1:])):
        own = kernel[:, :, channel : (channel := channel + part.shape[3])]
        terms.append(correlate(part.values, part.layout, own, window, layout, time_shards))
    return _with_bias(sum(terms[1:], terms[0]), layout, bias)


def convolve_shard(
    parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, dilation: int, time_shards: TimeShards
) -> Map:
    return convolve(parts, kernel, bias, 1, dilation, time_shards)


def downsample(x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
    x, layout = fold_for_layer(x, len(bias), stride=2)
    window = Window(range(2), 2, bin_stride=kernel.shape[1])
    return _with_bias(correlate(x.values, x.layout, kernel, window, layout), layout, bias)


def upsample(x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
    x, _ = fold_for_layer(x, x.shape[3])
    batch, steps, bins, _ = x.shape
    wider = Layout.best(batch, 2 * steps, len(bias)).fold > x.layout.fold
    layout = x.layout._replace(fold=x.layout.fold * (2 if wider else 1))
    window = Window(range(2), 2, bin_stride=kernel.shape[1])

    def down(y: jax.Array) -> jax.Array:
        return correlate(y, layout, kernel.swapaxes(2, 3), window, x.layout)

    shape = layout.shape(batch, 2 * steps, bins * window.bin_stride, len(bias))
    (y,) = jax.linear_transpose(down, jax.ShapeDtypeStruct(shape, x.dtype))(x.values)
    return _with_bias(y, layout, bias)


def step_dense(x: Map, kernel: jax.Array, bias: jax.Array, bins: slice) -> Map:
    x, layout = fold_for_layer(x, len(bias))
    kernel = kernel.reshape(1, -1, x.shape[3], len(bias))
    y = correlate(x.values[:, bins], layout, kernel, Window(range(1)), layout)
    return _with_bias(y, layout, bias)


def batch_norm(x: Map, norm: Norm, activation: Activation) -> Normalized:
    x, layout = fold_for_layer(x, x.shape[3])
    y, mean, var = normalize(x.values, norm, activation)
    return Normalized(Folded(y, layout), mean, var)


def _with_bias(y: jax.Array, layout: Layout, bias: jax.Array) -> Folded:
    return Folded((y + jnp.tile(bias, layout.fold)).astype(y.dtype), layout)
