"""The layers that the networks share. Maps are `[batch, step, bin, channel]`."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp

from stagejax.models.convolution import convolve

kaiming_normal = nn.initializers.variance_scaling(2.0, "fan_in", "normal")


@dataclasses.dataclass(frozen=True)
class Options:
    """How layers compute, as opposed to what: see `Network`."""

    train: bool
    axis_name: str | None
    momentum: float
    convolution: str
    dtype: str
    remat: bool


def gelu(x: jax.Array) -> jax.Array:
    return nn.gelu(x, approximate=False)


def dense(features: int, options: Options, name: str) -> nn.Module:
    return nn.Dense(features, dtype=options.dtype, kernel_init=kaiming_normal, name=name)


def batch_norm(options: Options, name: str = "norm") -> nn.Module:
    return nn.BatchNorm(
        use_running_average=not options.train,
        momentum=options.momentum,
        epsilon=1e-3,
        axis_name=options.axis_name,
        dtype=options.dtype,
        name=name,
    )


class Convolution(nn.Module):
    """Stride 1, same padding, with a bias. `kernel` is (steps, bins); `dilation` is in steps."""

    features: int
    kernel: tuple[int, int]
    options: Options
    dilation: int = 1

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", kaiming_normal, (*self.kernel, x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        x, kernel, bias = (a.astype(self.options.dtype) for a in (x, kernel, bias))
        return convolve(x, kernel, dilation=self.dilation, method=self.options.convolution) + bias


class Downsample(nn.Module):
    """A convolution whose kernel is its stride: a reshape and one matrix product."""

    features: int
    stride: tuple[int, int]
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, steps, bins, channels = x.shape
        kernel = self.param("kernel", kaiming_normal, (*self.stride, channels, self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        x, kernel, bias = (a.astype(self.options.dtype) for a in (x, kernel, bias))
        i, j = self.stride
        x = x.reshape(batch, steps // i, i, bins // j, j, channels)
        return jnp.einsum("btifjc,ijco->btfo", x, kernel) + bias


class Upsample(nn.Module):
    """The transposed convolution that mirrors `Downsample`."""

    features: int
    stride: tuple[int, int]
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, steps, bins, channels = x.shape
        kernel = self.param("kernel", kaiming_normal, (*self.stride, channels, self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        x, kernel, bias = (a.astype(self.options.dtype) for a in (x, kernel, bias))
        i, j = self.stride
        x = jnp.einsum("btfc,ijco->btifjo", x, kernel)
        return x.reshape(batch, steps * i, bins * j, self.features) + bias
