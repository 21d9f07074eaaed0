"""Batch normalisation that saves one map for the backward pass and makes few passes over it."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from stagejax.kernels.activations import Activation, unchanged
from stagejax.kernels.cpu.pairs import holding, is_paired
from stagejax.kernels.maps import EPSILON, Norm, Normalized

_ROW_VALUES = 1024


def normalize(
    x: jax.Array, norm: Norm, activation: Activation, offset: jax.Array | float = 0.0
) -> Normalized:
    """Of `activation(x) + offset`, for a plain or a paired array.

    Taking the activation in lets the backward pass recompute it instead of keeping it. An `offset`
    (the bias of the layer before) only moves the mean, so it is never added to the map.
    """
    if not norm.measuring:
        y = _normalize(activation, x, norm.scale, norm.bias, norm.mean - offset, norm.var)
        return Normalized(holding(y), norm.mean, norm.var)
    y, mean, var = _by_batch(activation, norm.axis_name, x, norm.scale, norm.bias)
    return Normalized(holding(y), mean + offset, var)


def normalized_weights(
    x: jax.Array, kernel: jax.Array, offset: jax.Array, norm: Norm
) -> tuple[jax.Array, ...]:
    """For `x[row, channel] @ kernel[..., channel, feature] + offset`, which is never built.

    The product's moments follow from those of `x`, and normalising it is a change of weights.
    Returns the new kernel and bias, and the mean and variance.
    """
    mean, var = norm.mean - offset, norm.var
    if norm.measuring:
        x, matrices = x.astype(jnp.float32), lax.collapse(kernel, 0, -2)
        dot = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
        sums = jnp.concatenate([x.sum(0, keepdims=True), dot(x.T, x)])
        first, second = jnp.split(dot(_batch_mean(sums, x, norm.axis_name), matrices), [1], 1)
        mean = first.mean((0, 1))
        var = jnp.maximum((second * matrices).sum(1).mean(0) - mean * mean, 0)
    gain = norm.scale * lax.rsqrt(var + EPSILON)
    return kernel * gain, norm.bias - mean * gain, mean + offset, var


def _repeats(x: jax.Array) -> int:
    """How many positions' channels make a row."""
    fitting = max(_ROW_VALUES // x.shape[-1], 1)
    return math.gcd(x.size // x.shape[-1], 2 ** int(math.log2(fitting)))


def _rows(x: jax.Array) -> jax.Array:
    """Float32 `[row, position * channel]`: long rows vectorise whatever the number of channels."""
    return x.reshape(-1, _repeats(x) * x.shape[-1]).astype(jnp.float32)


def _along_rows(x: jax.Array, *vectors: jax.Array) -> Any:
    """Each `[channel]` vector repeated along a row of `x`."""
    if _repeats(x) == 1:
        return vectors
    # As a product: XLA would fuse a broadcast into the pass over the map, and not vectorise it.
    repeat = jnp.tile(jnp.eye(x.shape[-1]), _repeats(x))
    return jnp.unstack(lax.dot(jnp.stack(vectors), repeat, precision=lax.Precision.HIGHEST))


def _channel_sums(channels: int, *rows: jax.Array) -> jax.Array:
    return jnp.stack([term.sum(0) for term in rows]).reshape(len(rows), -1, channels).sum(1)


def _batch_mean(sums: jax.Array, x: jax.Array, axis_name: str | None) -> jax.Array:
    means = sums / (x.size // x.shape[-1])
    return means if axis_name is None else lax.pmean(means, axis_name)


@functools.partial(jax.jit, static_argnums=0, inline=True)
def _normalize(activation: Activation, x: jax.Array, *vectors: jax.Array) -> jax.Array:
    scale, bias, mean, var = vectors
    mean, gain, bias = _along_rows(x, mean, scale * lax.rsqrt(var + EPSILON), bias)

    def compute() -> jax.Array:
        return ((activation(_rows(x)) - mean) * gain + bias).astype(x.dtype).reshape(x.shape)

    if not is_paired(x):
        return compute()
    # A paired map has two readers, and XLA would compute it once for each, but not across a branch.
    return lax.cond(jnp.isnan(gain[0]), lambda: x * gain[0].astype(x.dtype), compute)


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
    dy, precision = given[0], lax.rsqrt(var + EPSILON)
    # Without the barriers XLA would compute the activation once for all its uses, and so keep it.
    x, dy = lax.optimization_barrier((x, dy))
    terms = _rows(dy) * activation(_rows(x))
    if activation is not unchanged:
        # Changes no value. XLA would pull the activation into the sum, each constant as a map.
        terms = lax.reduce_precision(terms, exponent_bits=8, mantissa_bits=23)
    dbias, cross = _channel_sums(len(scale), _rows(dy), terms)
    x, dbias = lax.optimization_barrier((x, dbias))
    dscale = (cross - dbias * mean) * precision
    level, tilt = _batch_mean(jnp.stack([dbias, dscale]), x, axis_name)
    mean, level, tilt, gain = _along_rows(x, mean, level, tilt * precision, scale * precision)
    a, back = jax.vjp(activation, _rows(x))
    (dx,) = back((_rows(dy) - level - (a - mean) * tilt) * gain)
    return dx.astype(x.dtype).reshape(x.shape), dscale, dbias


_by_batch.defvjp(_by_batch_and_save, _gradients)
