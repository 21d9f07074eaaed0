"""Batch normalisation that saves one map for the backward pass and makes few passes over it."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stagejax.models.layers import parameter
from stagejax.models.options import Options

_EPSILON = 1e-3
_TILE_VALUES = 2**20

Activation = Callable[[jax.Array], jax.Array]


def _unchanged(x: jax.Array) -> jax.Array:
    return x


class _Norm(nn.Module):
    """Statistics are float32 and are shared over `options.axis_name`."""

    options: Options

    @property
    def _measuring(self) -> bool:
        return self.options.train and not self.is_initializing()

    @nn.nowrap
    def _declare(self, channels: int) -> tuple[jax.Array, ...]:
        """Scale, bias, running mean and running variance."""
        return (
            parameter(self, "scale", nn.initializers.ones, (channels,)),
            parameter(self, "bias", nn.initializers.zeros, (channels,)),
            self.variable("batch_stats", "mean", jnp.zeros, channels).value,
            self.variable("batch_stats", "var", jnp.ones, channels).value,
        )

    @nn.nowrap
    def _remember(self, **seen: jax.Array) -> None:
        for name, value in seen.items():
            running: jax.Array = self.get_variable("batch_stats", name)
            change = (1 - self.options.momentum) * (lax.stop_gradient(value) - running)
            self.put_variable("batch_stats", name, running + change)


class BatchNorm(_Norm):
    """Normalises each channel of `activation(x) + offset`, for `x[..., bin, channel]`.

    Taking the activation in lets the backward pass recompute it instead of keeping it. An `offset`
    (the bias of the layer before) only moves the mean, so it is never added to the map.
    """

    activation: Activation = _unchanged

    @nn.compact
    def __call__(self, x: jax.Array, offset: jax.Array | float = 0.0) -> jax.Array:
        scale, bias, mean, var = self._declare(x.shape[-1])
        if not self._measuring:
            return _normalize(self.activation, x, scale, bias, mean - offset, var)
        y, mean, var = _by_batch(self.activation, self.options.axis_name, x, scale, bias)
        self._remember(mean=mean + offset, var=var)
        return y


class FoldedNorm(_Norm):
    """Batch norm of `x[row, channel] @ kernel[..., channel, feature] + offset`, never built.

    The product's moments follow from those of `x`, and normalising it is a change of weights.
    """

    @nn.compact
    def fold(self, x: jax.Array, kernel: jax.Array, offset: jax.Array) -> tuple[jax.Array, ...]:
        """The kernel and bias that give the normalised product."""
        scale, bias, mean, var = self._declare(kernel.shape[-1])
        mean = mean - offset
        if self._measuring:
            x, matrices = x.astype(jnp.float32), lax.collapse(kernel, 0, -2)
            dot = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
            sums = jnp.concatenate([x.sum(0, keepdims=True), dot(x.T, x)])
            first, second = jnp.split(
                dot(_batch_mean(sums, x, self.options.axis_name), matrices), [1], 1
            )
            mean = first.mean((0, 1))
            var = jnp.maximum((second * matrices).sum(1).mean(0) - mean * mean, 0)
            self._remember(mean=mean + offset, var=var)
        gain = scale * lax.rsqrt(var + _EPSILON)
        return kernel * gain, bias - mean * gain


def _rows(x: jax.Array) -> jax.Array:
    """Float32 `[row, bin * channel]`: long rows vectorise whatever the number of channels."""
    return x.reshape(-1, x.shape[-2] * x.shape[-1]).astype(jnp.float32)


def _along_rows(x: jax.Array, *vectors: jax.Array) -> Any:
    """Each `[channel]` vector repeated over the bins of `x`."""
    bins, channels = x.shape[-2:]
    if bins == 1:
        return vectors
    # As a product: XLA would fuse a broadcast into the pass over the map, and not vectorise it.
    repeat = np.tile(np.eye(channels, dtype=np.float32), bins)
    return jnp.unstack(lax.dot(jnp.stack(vectors), repeat, precision=lax.Precision.HIGHEST))


def _channel_sums(channels: int, *rows: jax.Array) -> jax.Array:
    return jnp.stack([term.reshape(-1, channels).sum(0) for term in rows])


def _batch_mean(sums: jax.Array, x: jax.Array, axis_name: str | None) -> jax.Array:
    means = sums / (x.size // x.shape[-1])
    return means if axis_name is None else lax.pmean(means, axis_name)


@functools.partial(jax.jit, static_argnums=0, inline=True)
def _normalize(activation: Activation, x: jax.Array, *vectors: jax.Array) -> jax.Array:
    scale, bias, mean, var = vectors
    mean, gain, bias = _along_rows(x, mean, scale * lax.rsqrt(var + _EPSILON), bias)
    return ((activation(_rows(x)) - mean) * gain + bias).astype(x.dtype).reshape(x.shape)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _by_batch(
    activation: Activation, axis_name: str | None, x: jax.Array, scale: jax.Array, bias: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The normalised map, and the mean and variance that were used, which carry no gradient."""
    a = activation(_rows(x))
    mean, square = _batch_mean(_channel_sums(len(scale), a, a * a), x, axis_name)
    var = jnp.maximum(square - mean * mean, 0)
    return _normalize(activation, x, scale, bias, mean, var), mean, var


def _by_batch_and_save(activation: Activation, axis_name: str | None, *arrays: jax.Array) -> tuple:
    y, mean, var = _by_batch(activation, axis_name, *arrays)
    return (y, mean, var), (*arrays[:2], mean, var)


def _gradients(activation: Activation, axis_name: str | None, saved: tuple, given: tuple) -> tuple:
    x, scale, mean, var = saved
    dy, precision = given[0], lax.rsqrt(var + _EPSILON)
    dbias, cross = _gradient_sums(activation, x, dy)
    # Without the barrier XLA would share the activation with the forward pass, and so keep it.
    x, dbias = lax.optimization_barrier((x, dbias))
    dscale = (cross - dbias * mean) * precision
    level, tilt = _batch_mean(jnp.stack([dbias, dscale]), x, axis_name)
    mean, level, tilt, gain = _along_rows(x, mean, level, tilt * precision, scale * precision)
    a, back = jax.vjp(activation, _rows(x))
    (dx,) = back((_rows(dy) - level - (a - mean) * tilt) * gain)
    return dx.astype(x.dtype).reshape(x.shape), dscale, dbias


def _gradient_sums(activation: Activation, x: jax.Array, dy: jax.Array) -> jax.Array:
    """Each channel's sum of dy and of dy * activation(x); in tiles, where the latter is large."""

    def sums(maps: tuple[jax.Array, ...]) -> jax.Array:
        inputs, gradient = map(_rows, maps)
        return _channel_sums(x.shape[-1], gradient, gradient * activation(inputs))

    rows = x.size // (x.shape[-2] * x.shape[-1])
    tiles = next(n for n in range(max(x.size // _TILE_VALUES, 1), 0, -1) if rows % n == 0)
    if tiles < 4 or activation is _unchanged:
        return sums((x, dy))
    return lax.map(sums, tuple(a.reshape(tiles, -1, *x.shape[-2:]) for a in (x, dy))).sum(0)


_by_batch.defvjp(_by_batch_and_save, _gradients)
