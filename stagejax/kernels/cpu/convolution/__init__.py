"""Convolution with stride 1 and same padding, and its gradients, by the method that suits each."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import lax

from stagejax.kernels.cpu.convolution import banded, direct, spectral, winograd
from stagejax.kernels.cpu.convolution.geometry import Geometry, Maps, Walk
from stagejax.kernels.cpu.convolution.tiles import Share
from stagejax.kernels.cpu.pairs import is_paired, pair, plain_shape


def convolve(
    parts: Sequence[jax.Array],
    kernel: jax.Array,
    bias: jax.Array,
    *,
    dilation: int = 1,
    paired: bool = False,
) -> jax.Array:
    """Of `parts`, all plain or all paired, joined on channels. With `paired` the result is."""
    return _convolve(Geometry.same_padding(kernel.shape, dilation, paired), kernel, bias, *parts)


def _method(walk: Walk) -> Callable[[Walk], Share]:
    taps, spread, *widths = walk.geometry.kernel_shape
    batch, steps, bins, _ = plain_shape(walk.x[0])
    # A transform pays once it replaces enough taps, and the kernel's own serves enough blocks.
    if walk.geometry.step_offsets.step > 1 or batch * bins * -(-steps // spectral.HOP) < 64:
        return direct.correlate
    if taps >= 4 and taps * spread >= 8:
        return spectral.correlate
    if spread == 1 and taps <= 5 and (taps - 2) * min(widths) >= 192:
        return winograd.correlate
    return banded.correlate if taps == 3 and bins == spread == 1 else direct.correlate


def _correlate(walk: Walk) -> Share:
    maps, gradient = _method(walk)(walk)
    return tuple(map(pair, maps)) if walk.geometry.paired else maps, gradient


def _flip(kernel: jax.Array) -> jax.Array:
    return lax.rev(kernel, (0, 1)).swapaxes(2, 3)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def _convolve(
    geometry: Geometry, kernel: jax.Array, bias: jax.Array, *parts: jax.Array
) -> jax.Array:
    def add_bias(y: jax.Array) -> Maps:
        return (lax.add(y, lax.broadcast(bias, y.shape[:-1])).astype(parts[0].dtype),)

    return _correlate(Walk(geometry, parts, kernel, add_bias))[0][0]


def _convolve_and_save(
    geometry: Geometry, kernel: jax.Array, bias: jax.Array, *parts: jax.Array
) -> tuple:
    return _convolve(geometry, kernel, bias, *parts), (kernel, parts)


@functools.partial(jax.jit, static_argnums=0)
def _gradients(geometry: Geometry, saved: tuple, dy: jax.Array) -> Maps:
    """Of the kernel, the bias and each part."""
    kernel, parts = saved

    def split(dx: jax.Array) -> Maps:
        return tuple(lax.split(dx.astype(dy.dtype), [part.shape[-1] for part in parts], 3))

    channels, features = kernel.shape[2:]
    adjoint = geometry.adjoint(is_paired(parts[0]))
    if 2 * channels < features:
        # As in a network's first layer: the input is the cheaper side to walk over, and training
        # does not ask for its gradient, so the compiler drops the other walk.
        dparts, _ = _correlate(Walk(adjoint, (dy,), _flip(kernel), split))
        _, dkernel = _correlate(Walk(geometry, parts, partners=(dy,)))
    else:
        dparts, flipped = _correlate(Walk(adjoint, (dy,), _flip(kernel), split, parts))
        dkernel = _flip(flipped)
    return dkernel, dy.reshape(-1, features).sum(0, np.float32), *dparts


_convolve.defvjp(_convolve_and_save, _gradients)
