"""The layers that the networks share. Maps are `[batch, step, bin, channel]`.

Weights are float32, and outputs have the dtype that the options name.
"""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax.errors import ScopeParamShapeError

from stagejax.models.convolution import convolve
from stagejax.models.options import Options

Initializer = nn.initializers.Initializer
KAIMING = nn.initializers.variance_scaling(2.0, "fan_in", "normal")
GLOROT = nn.initializers.glorot_uniform()  # Keras's default, for the papers that name none.


def parameter(
    layer: nn.Module, name: str, initializer: Initializer, shape: tuple[int, ...]
) -> jax.Array:
    """As `layer.param`, whose check of the shape traces the initializer at every apply."""
    value = layer.variable(
        "params", name, lambda: initializer(layer.make_rng("params"), shape)
    ).value
    if value.shape != shape:
        raise ScopeParamShapeError(name, "/".join(layer.path), value.shape, shape)
    return value


def weights(
    layer: nn.Module, *shape: int, initializer: Initializer = KAIMING
) -> tuple[jax.Array, jax.Array]:
    """Declares a layer's kernel, whose last axis is its features, and its bias."""
    kernel = parameter(layer, "kernel", initializer, shape)
    return kernel, parameter(layer, "bias", nn.initializers.zeros, shape[-1:])


class Dense(nn.Module):
    """Acts on the last axis. Logits are left to the default `dtype`."""

    features: int
    dtype: str = "float32"
    initializer: Initializer = KAIMING

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        declared = weights(self, x.shape[-1], self.features, initializer=self.initializer)
        kernel, bias = (a.astype(self.dtype) for a in declared)
        # With more axes, XLA's CPU back end would transpose the input for the kernel's gradient.
        rows = x.reshape(-1, x.shape[-1]).astype(self.dtype)
        return (rows @ kernel + bias).reshape(*x.shape[:-1], self.features)


class BiasApart(NamedTuple):
    """A layer's output is the sum of the two."""

    unbiased: jax.Array
    bias: jax.Array


class Convolution(nn.Module):
    """With same padding, over its arguments joined on channels.

    `kernel` is (steps, bins); `dilation` and `stride` are in steps, and only one may exceed 1.
    The arguments may be in pairs of steps, and with `paired` the result is. With `bias_apart` it
    returns the bias beside the map, for a batch norm to take as its offset.
    """

    features: int
    kernel: tuple[int, int]
    options: Options
    dilation: int = 1
    stride: int = 1
    initializer: Initializer = KAIMING
    paired: bool = False
    bias_apart: bool = False

    @nn.compact
    def __call__(self, *parts: jax.Array) -> Any:
        channels = sum(part.shape[-1] for part in parts)
        kernel, bias = weights(
            self, *self.kernel, channels, self.features, initializer=self.initializer
        )
        maps = [part.astype(self.options.dtype) for part in parts]
        if self.stride > 1:
            x, kernel = _fold_stride(jnp.concatenate(maps, -1), kernel, self.stride)
            maps = [x]
        y = convolve(
            maps,
            kernel,
            jnp.zeros_like(bias) if self.bias_apart else bias,
            dilation=self.dilation,
            paired=self.paired,
            method=self.options.convolution,
        )
        return BiasApart(y, bias) if self.bias_apart else y


def _fold_stride(x: jax.Array, kernel: jax.Array, stride: int) -> tuple[jax.Array, jax.Array]:
    """Moves each `stride` steps into the channels, which leaves a convolution of stride 1."""
    taps, spare = len(kernel), -x.shape[1] % stride
    before = max(taps - stride + spare, 0) // 2
    reach = -(-max(before, taps - before - stride) // stride) * stride

    def fold(a: jax.Array, axis: int, padding: tuple[int, int]) -> jax.Array:
        a = jnp.pad(a, [padding if i == axis else (0, 0) for i in range(4)])
        a = a.reshape(*a.shape[:axis], -1, stride, *a.shape[axis + 1 :])
        return jax.lax.collapse(a.swapaxes(axis + 1, axis + 2), axis + 2, axis + 4)

    padding = reach - before, reach + stride + before - taps
    return fold(x, 1, (0, spare)), fold(kernel, 0, padding)


def max_pool(x: jax.Array) -> jax.Array:
    """Over pairs of steps; an odd last one is dropped."""
    pairs = x[:, : x.shape[1] // 2 * 2].reshape(len(x), -1, 2, *x.shape[2:])
    first, second = jnp.unstack(pairs, axis=2)
    return jnp.where(first >= second, first, second)
