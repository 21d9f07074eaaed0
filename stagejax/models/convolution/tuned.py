"""The convolution and its gradients for CPUs, each by the method that suits its shape."""

from collections.abc import Callable

import jax
import numpy as np
from jax import lax

from stagejax.models.convolution import banded, direct, spectral, winograd
from stagejax.models.convolution.geometry import Geometry, Maps, Walk
from stagejax.models.convolution.tiles import Share
from stagejax.models.pairs import is_paired, pair, plain_shape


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


def forward(geometry: Geometry, kernel: jax.Array, bias: jax.Array, *parts: jax.Array) -> Maps:
    def add_bias(y: jax.Array) -> Maps:
        return (lax.add(y, lax.broadcast(bias, y.shape[:-1])).astype(parts[0].dtype),)

    return _correlate(Walk(geometry, parts, kernel, add_bias))[0]


def backward(geometry: Geometry, dy: jax.Array, kernel: jax.Array, *parts: jax.Array) -> Maps:
    """The gradients of the kernel, the bias and each part."""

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
