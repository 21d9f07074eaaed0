"""Each layer as its definition. The other kernels are tested against these, and a GPU runs them.

Weights are float32, a kernel is `[step, bin, channel, feature]`, and results have the map's dtype.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jax.ad_checkpoint import checkpoint_name

from stagejax.kernels.activations import Activation, sigmoid
from stagejax.kernels.maps import EPSILON, Map, Norm, Normalized, Plain
from stagejax.kernels.time_shards import TimeShards, convolve_with_halo

# What keeps a function from starting before all its arguments exist, where a barrier does not.
fence: Callable | None = None

_AXES = ("NHWC", "HWIO", "NHWC")


def convolve(
    parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, stride: int, dilation: int
) -> Map:
    """With same padding, of the parts joined on channels. Stride and dilation are in steps."""
    x = jnp.concatenate([part.array() for part in parts], -1)
    y = lax.conv_general_dilated(
        x, kernel.astype(x.dtype), (stride, 1), "SAME", None, (dilation, 1), _AXES
    )
    return Plain((y + bias).astype(x.dtype))


def convolve_shard(
    parts: Sequence[Map], kernel: jax.Array, bias: jax.Array, dilation: int, time_shards: TimeShards
) -> Map:
    """Convolves this device's time shard, which its neighbours' shards continue."""
    return convolve_with_halo(convolve, parts, kernel, bias, dilation, time_shards)


def downsample(x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
    """The convolution whose stride is its kernel, which is 2 steps long and divides the map."""
    y = lax.conv_general_dilated(
        x.array(), kernel.astype(x.dtype), kernel.shape[:2], "VALID", dimension_numbers=_AXES
    )
    return Plain((y + bias).astype(x.dtype))


def upsample(x: Map, kernel: jax.Array, bias: jax.Array) -> Map:
    """The transposed one: each position becomes a cell of the kernel's size."""
    y = lax.conv_transpose(x.array(), kernel[::-1, ::-1].astype(x.dtype), kernel.shape[:2], "VALID")
    return Plain((y + bias).astype(x.dtype))


def step_dense(x: Map, kernel: jax.Array, bias: jax.Array, bins: slice) -> Map:
    """`kernel[bin * channel, feature]` on each step's `bins`, which leaves one bin."""
    rows = x.array()[:, :, bins].reshape(-1, len(kernel))
    y = rows @ kernel.astype(x.dtype) + bias.astype(x.dtype)
    return Plain(y.reshape(*x.shape[:2], 1, -1))


def batch_norm(x: Map, norm: Norm, activation: Activation) -> Normalized:
    """Normalises each channel of `activation(x)`."""
    y, mean, var = normalize(x.array(), norm, activation)
    return Normalized(Plain(y), mean, var)


def normalize(x: jax.Array, norm: Norm, activation: Activation) -> tuple[jax.Array, ...]:
    """The last axis of `x` may hold the channels several times over."""
    repeats = x.shape[-1] // len(norm.scale)

    def compute(x: jax.Array, scale: jax.Array, bias: jax.Array) -> tuple[jax.Array, ...]:
        a, mean, var = activation(x.astype(jnp.float32)), norm.mean, norm.var
        if norm.measuring:
            moments = jnp.stack([power.mean(range(x.ndim - 1)) for power in (a, a * a)])
            moments = moments.reshape(2, repeats, -1).mean(1)
            moments = moments if norm.axis_name is None else lax.pmean(moments, norm.axis_name)
            mean, square = checkpoint_name(moments, "moments")
            var = jnp.maximum(square - mean * mean, 0)
        vectors = jnp.stack([mean, scale * lax.rsqrt(var + EPSILON), bias])
        center, gain, shift = jnp.tile(vectors, repeats)
        return ((a - center) * gain + shift).astype(x.dtype), mean, var

    # The backward pass keeps `x` alone, and none of the float32 maps that are made from it.
    policy = jax.checkpoint_policies.save_only_these_names("moments")
    return jax.checkpoint(compute, policy=policy)(x, norm.scale, norm.bias)


def lstm(x: jax.Array, matrix: jax.Array, bias: jax.Array) -> jax.Array:
    """`[epoch, batch, channel]` to each epoch's output, by `matrix[channel + cell, gate]`."""

    def advance(state: tuple, row: jax.Array) -> tuple[tuple, jax.Array]:
        gates = jnp.concatenate([row, state[1]], -1) @ matrix + bias
        write, forget, candidate, read = jnp.split(gates, 4, -1)
        cell = sigmoid(forget) * state[0] + sigmoid(write) * jnp.tanh(candidate)
        output = (sigmoid(read) * jnp.tanh(cell)).astype(x.dtype)
        return (cell, output), output

    start = jnp.zeros((x.shape[1], len(bias) // 4), jnp.float32)
    return lax.scan(advance, (start, start.astype(x.dtype)), x)[1]


def unpadded(x: jax.Array, kernel: jax.Array, bias: jax.Array) -> jax.Array:
    """Convolves `[batch, epoch, channel]` with `kernel[tap, channel, feature]`."""
    axes = ("NWC", "WIO", "NWC")
    y = lax.conv_general_dilated(x, kernel.astype(x.dtype), (1,), "VALID", dimension_numbers=axes)
    return y + bias.astype(x.dtype)


def unpadded_stack(stack: Callable, x: jax.Array, taps: int, depth: int, train: bool) -> jax.Array:
    """`stack` calls `unpadded` `depth` times, and otherwise acts on each value by itself."""
    return stack(x)


def sliding_dense(x: jax.Array, kernel: jax.Array, bias: jax.Array) -> jax.Array:
    """`kernel[epoch * channel, feature]` on every window of `[batch, epoch, channel]`."""
    return unpadded(x, kernel.reshape(-1, x.shape[-1], len(bias)), bias)
