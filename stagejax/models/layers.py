"""The layers that networks are written with. `kernels/` decides how they compute.

They take an array `[batch, step, bin, channel]` or a `Map`, and give a `Map`: the same values in
whichever layout suits the hardware. It has a `shape`, `apply(activation)` and `+`, and `array(x)`
makes it an array again. Weights are float32, and outputs have the dtype that the options name.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax.errors import ScopeParamShapeError

from stagejax.kernels.activations import Activation, gelu, leaky_relu, unchanged
from stagejax.kernels.maps import Map, Norm, array, as_map
from stagejax.kernels.sequence_parallel import most_time_shards
from stagejax.models.initializers import kaiming
from stagejax.models.options import Options

__all__ = [
    "BatchNorm",
    "Convolution",
    "Dense",
    "Downsample",
    "Map",
    "Options",
    "StepDense",
    "Upsample",
    "array",
    "drop_channels",
    "gelu",
    "leaky_relu",
    "max_pool",
    "most_stretches",
    "most_time_shards",
]

most_stretches = most_time_shards  # its name in release 0.2

Initializer = nn.initializers.Initializer
KAIMING: Initializer = kaiming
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
    """Acts on the last axis, and gives an array. Logits are left to the default `dtype`."""

    features: int
    dtype: str = "float32"
    initializer: Initializer = KAIMING

    @nn.compact
    def __call__(self, x: Map | jax.Array) -> jax.Array:
        declared = weights(self, x.shape[-1], self.features, initializer=self.initializer)
        kernel, bias = (a.astype(self.dtype) for a in declared)
        rows = array(x).reshape(-1, x.shape[-1]).astype(self.dtype)
        return (rows @ kernel + bias).reshape(*x.shape[:-1], self.features)


class Convolution(nn.Module):
    """With same padding, over its arguments joined on channels.

    `kernel` is (steps, bins); `dilation` and `stride` are in steps, and only one may exceed 1.
    """

    features: int
    kernel: tuple[int, int]
    options: Options
    dilation: int = 1
    stride: int = 1
    initializer: Initializer = KAIMING

    @nn.compact
    def __call__(self, *parts: Map | jax.Array) -> Map:
        if self.stride > 1 and self.dilation > 1:
            raise ValueError(f"{self.name}: only one of stride and dilation may exceed 1")
        if len(sizes := {part.shape[:3] for part in parts}) > 1:
            raise ValueError(
                f"{self.name}: expected parts that differ only in channels, "
                f"received (batch, step, bin) of {sorted(sizes)}"
            )
        channels = sum(part.shape[-1] for part in parts)
        declared = weights(
            self, *self.kernel, channels, self.features, initializer=self.initializer
        )
        maps = [as_map(part).astype(self.options.dtype) for part in parts]
        return self.options.kernels.convolve(maps, *declared, self.stride, self.dilation)


class StepDense(nn.Module):
    """A dense layer on all channels of each step's middle `bins` (by default all), to one bin."""

    features: int
    options: Options
    bins: int | None = None
    initializer: Initializer = KAIMING

    @nn.compact
    def __call__(self, x: Map | jax.Array) -> Map:
        bins = self.bins or x.shape[2]
        first = (x.shape[2] - bins) // 2
        declared = weights(self, bins * x.shape[3], self.features, initializer=self.initializer)
        x = as_map(x).astype(self.options.dtype)
        return self.options.kernels.step_dense(x, *declared, slice(first, first + bins))


class BatchNorm(nn.Module):
    """Normalises each channel of `activation(x)`.

    Statistics are float32, and are shared over `options.axis_name`.
    """

    options: Options
    activation: Activation = unchanged

    @nn.compact
    def __call__(self, x: Map | jax.Array) -> Map:
        options, channels = self.options, x.shape[-1]
        scale = parameter(self, "scale", nn.initializers.ones, (channels,))
        bias = parameter(self, "bias", nn.initializers.zeros, (channels,))
        mean = self.variable("batch_stats", "mean", jnp.zeros, channels)
        var = self.variable("batch_stats", "var", jnp.ones, channels)
        measuring = options.train and not self.is_initializing()
        norm = Norm(scale, bias, mean.value, var.value, measuring, options.axis_name)
        result = options.kernels.batch_norm(as_map(x), norm, self.activation)
        if measuring:
            for running, seen in ((mean, result.mean), (var, result.var)):
                change = jax.lax.stop_gradient(seen) - running.value
                running.value += (1 - options.momentum) * change
        return result.map


class Downsample(nn.Module):
    """A convolution with kernel = stride = (2, `bin_stride`), then batch norm."""

    features: int
    bin_stride: int
    options: Options

    @nn.compact
    def __call__(self, x: Map | jax.Array) -> Map:
        if x.shape[1] % 2 or x.shape[2] % self.bin_stride:
            raise ValueError(
                f"{self.name}: expected steps and bins that (2, {self.bin_stride}) divides, "
                f"received {x.shape[1:3]}"
            )
        declared = weights(self, 2, self.bin_stride, x.shape[-1], self.features)
        x = self.options.kernels.downsample(as_map(x).astype(self.options.dtype), *declared)
        return BatchNorm(self.options, name="norm")(x)


class Upsample(nn.Module):
    """The transposed convolution with kernel = stride = (2, `bin_stride`), then batch norm."""

    features: int
    bin_stride: int
    options: Options

    @nn.compact
    def __call__(self, x: Map | jax.Array) -> Map:
        declared = weights(self, 2, self.bin_stride, x.shape[-1], self.features)
        x = self.options.kernels.upsample(as_map(x).astype(self.options.dtype), *declared)
        return BatchNorm(self.options, name="norm")(x)


def max_pool(x: Map | jax.Array) -> Map:
    """Over pairs of steps; an odd last one is dropped."""
    return as_map(x).max_pool()


def drop_channels(dropout: nn.Dropout, x: Map) -> Map:
    """Applies `dropout` to whole channels of each example."""
    if dropout.deterministic or not dropout.rate:
        return x
    return x.scaled(dropout(jnp.ones((x.shape[0], x.shape[-1]))))
