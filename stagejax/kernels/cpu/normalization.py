"""Batch normalisation that saves one map for the backward pass and makes few passes over it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from stagejax.kernels.activations import Activation, unchanged
from stagejax.kernels.cpu.affine import Affine
from stagejax.kernels.cpu.bits import rounded
from stagejax.kernels.cpu.pairs import holding
from stagejax.kernels.cpu.products import gram
from stagejax.kernels.cpu.rows import along_rows, channel_sums, is_large, rows, through_rows
from stagejax.kernels.maps import EPSILON, Norm, Normalized


def normalize(
    x: jax.Array, norm: Norm, activation: Activation, offset: jax.Array | None = None
) -> Normalized:
    """Of `activation(x + offset)`, for a plain or a paired array.

    Taking the activation in lets the backward pass recompute it instead of keeping it. The `offset`
    is the bias of the layer before. Without an activation it only moves the mean.
    """
    moved: Any = 0.0
    if activation is unchanged and offset is not None:
        moved, offset = offset, None
    if not norm.measuring:
        y = _normalize(activation, x, offset, norm.scale, norm.bias, norm.mean - moved, norm.var)
        return Normalized(holding(y), norm.mean, norm.var)
    if offset is not None and x.shape[2] > 1 and is_large(x.shape):
        # A U-Net's block on spectrograms, all of whose readers take in a gain and a shift.
        a, sums = _activated(activation, x, offset)
        mean, var = _moments(sums, x, norm.axis_name)
        gain = norm.scale * lax.rsqrt(var + EPSILON)
        return Normalized(Affine(a, gain, norm.bias - mean * gain), mean, var)
    y, mean, var = _by_batch(activation, norm.axis_name, x, offset, norm.scale, norm.bias)
    return Normalized(holding(y), mean + moved, var)


def normalized_weights(
    x: jax.Array, kernel: jax.Array, offset: jax.Array, shifts: jax.Array | None, norm: Norm
) -> tuple[jax.Array, ...]:
    """For `x[row, channel] @ kernel[..., channel, feature] + shifts + offset`, never built.

    The product's moments follow from those of `x`, and normalising it is a change of weights.
    Returns the gain, the new offset, and the mean and variance.
    """
    mean, var = norm.mean - offset, norm.var
    if norm.measuring:
        matrices = lax.collapse(kernel, 0, -2)
        dot = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
        sums = jnp.concatenate([channel_sums(x.shape[1], _rows(x))[None], gram(x)])
        products = dot(_batch_mean(sums, x, norm.axis_name), matrices)
        means, squares = products[:, 0], (products[:, 1:] * matrices).sum(1)
        within = squares - means * means
        means = means if shifts is None else means + shifts.reshape(means.shape)
        mean = means.mean(0)
        var = jnp.maximum((within + (means - mean) ** 2).mean(0), 0)
    gain = norm.scale * lax.rsqrt(var + EPSILON)
    return gain, norm.bias - mean * gain, mean + offset, var


def _rows(x: jax.Array) -> jax.Array:
    return rows(x).astype(jnp.float32)


def _shifted(x: jax.Array, offset: jax.Array | None) -> jax.Array:
    return _rows(x) if offset is None else _rows(x) + along_rows(x, offset)[0]


def _batch_mean(sums: Any, x: jax.Array, axis_name: str | None) -> Any:
    devices = 1 if axis_name is None else lax.axis_size(axis_name)
    sums = lax.psum(sums, axis_name) if devices > 1 else sums
    return jax.tree.map(lambda total: total / (devices * x.size // x.shape[-1]), sums)


def _power_sums(channels: int, a: jax.Array) -> list[jax.Array]:
    return [channel_sums(channels, power) for power in (a, a * a)]


def _moments(sums: list[jax.Array], x: jax.Array, axis_name: str | None) -> tuple[jax.Array, ...]:
    mean, square = _batch_mean(sums, x, axis_name)
    return mean, jnp.maximum(square - mean * mean, 0)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _activated(activation: Activation, x: jax.Array, offset: jax.Array) -> tuple:
    """The activated map, and the sums of its values and of their squares."""
    a = rounded(activation(_shifted(x, offset)), x.dtype)
    return a.reshape(x.shape), _power_sums(len(offset), a.astype(jnp.float32))


def _activated_back(activation: Activation, saved: tuple, given: tuple) -> tuple:
    # In bfloat16 XLA would keep three float32 maps. In float32 the fence would only add a pass.
    back = functools.partial(_activation_gradients, activation)
    return (back if saved[0].dtype == jnp.float32 else through_rows(back))(saved, given)


def _activation_gradients(activation: Activation, saved: tuple, given: tuple) -> tuple:
    (x, offset), (da, dsums) = saved, given
    # Without the barrier XLA would keep the activation's slope from the forward pass.
    values, dsums = lax.optimization_barrier((rows(x), dsums))
    level, tilt = along_rows(x, dsums[0], 2 * dsums[1])
    a, back = jax.vjp(activation, _shifted(values.reshape(x.shape), offset))
    dx = rounded(back(_rows(da) + level + a * tilt)[0], x.dtype)
    return dx.reshape(x.shape), channel_sums(len(offset), dx.astype(jnp.float32))


_activated.defvjp(lambda f, *arrays: (_activated(f, *arrays), arrays), _activated_back)


@functools.partial(jax.jit, static_argnums=0, inline=True)
def _normalize(
    activation: Activation, x: jax.Array, offset: jax.Array | None, *vectors: jax.Array
) -> jax.Array:
    scale, bias, mean, var = vectors
    mean, gain, bias = along_rows(x, mean, scale * lax.rsqrt(var + EPSILON), bias)
    y = (activation(_shifted(x, offset)) - mean) * gain + bias
    return rounded(y, x.dtype).reshape(x.shape)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _by_batch(
    activation: Activation,
    axis_name: str | None,
    x: jax.Array,
    offset: jax.Array | None,
    scale: jax.Array,
    bias: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The normalised map, and the mean and variance that were used, which carry no gradient."""
    mean, var = _moments(_power_sums(len(scale), activation(_shifted(x, offset))), x, axis_name)
    return _normalize(activation, x, offset, scale, bias, mean, var), mean, var


def _by_batch_and_save(activation: Activation, axis_name: str | None, *arrays: Any) -> tuple:
    y, mean, var = _by_batch(activation, axis_name, *arrays)
    return (y, mean, var), (*arrays[:3], mean, var)


def _gradients(activation: Activation, axis_name: str | None, saved: tuple, given: tuple) -> tuple:
    # Fenced off, the activation is computed anew instead of kept, and a sum of gradients only once.
    pull_back = through_rows(functools.partial(_pull_back, activation, axis_name))
    dx, *dvectors = pull_back(given[0], *saved)
    return dx.reshape(saved[0].shape), *dvectors


def _pull_back(
    activation: Activation, axis_name: str | None, dy: jax.Array, x: jax.Array, *vectors: Any
) -> tuple:
    offset, scale, mean, var = vectors
    dy, precision = _rows(dy), lax.rsqrt(var + EPSILON)
    terms = dy * activation(_shifted(x, offset))
    if activation is not unchanged:
        # Changes no value. XLA would pull the activation into the sum, each constant as a map.
        terms = lax.reduce_precision(terms, exponent_bits=8, mantissa_bits=23)
    dbias, cross = (channel_sums(len(scale), n) for n in (dy, terms))
    # Without the barrier XLA would compute the activation once for both passes, and so keep it.
    values, dbias = lax.optimization_barrier((rows(x), dbias))
    x = values.reshape(x.shape)
    dscale = (cross - dbias * mean) * precision
    level, tilt = _batch_mean((dbias, dscale), x, axis_name)
    mean, level, tilt, gain = along_rows(x, mean, level, tilt * precision, scale * precision)
    a, back = jax.vjp(activation, _shifted(x, offset))
    (dx,) = back((dy - level - (a - mean) * tilt) * gain)
    dx = rounded(dx, x.dtype)
    doffset = None if offset is None else channel_sums(len(scale), _rows(dx))
    return dx, doffset, dscale, dbias


_by_batch.defvjp(_by_batch_and_save, _gradients)
