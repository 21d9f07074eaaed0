"""Convolution with stride 1 and same padding, and its gradients, by the method that suits each."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax

from stagejax.kernels.cpu.bits import as_bits, from_bits
from stagejax.kernels.cpu.convolution import direct, spectral, winograd
from stagejax.kernels.cpu.convolution.geometry import Geometry, Maps, Walk, centred
from stagejax.kernels.cpu.convolution.tiles import Share
from stagejax.kernels.cpu.pairs import pair, plain_shape
from stagejax.kernels.cpu.rows import through_rows

# The multiplications that a transform must save to be worth compiling. The direct sum runs well
# below the machine's rate on few bins, and at it on one.
_WORTH_IT, _WORTH_IT_ON_ONE_BIN = 10**8, 10**9
_MOVING = 100  # multiplications that take as long as transforming and moving one value


def convolve(
    parts: Sequence[jax.Array], kernel: jax.Array, *, dilation: int = 1, paired: bool = False
) -> jax.Array:
    """Of `parts`, all plain or all paired, joined on channels. With `paired` the result is."""
    (taps, spread, _, features), (batch, steps, bins, _) = kernel.shape, plain_shape(parts[0])
    result = (batch, steps // 2, bins, 2, features) if paired else (batch, steps, bins, features)
    offsets = centred(taps, dilation), centred(spread)
    geometry = Geometry(kernel.shape, (batch, steps, bins), *offsets, (result,))
    return _convolve(geometry, kernel, *parts)


def convolve_cells(parts: Sequence[jax.Array], kernel: jax.Array, shape: tuple) -> jax.Array:
    """With a kernel from `cells`, to a plain map of `shape`."""
    return _convolve(_on_cells(kernel, shape), kernel, *parts)


def read_cells(parts: Maps, kernel: jax.Array, shape: tuple, reader: Callable) -> jax.Array:
    """What a `Walk`'s reader makes of that map, which is not built. This has no gradient."""

    def run(kernel: jax.Array, parts: Maps) -> jax.Array:
        return spectral.correlate(Walk(_on_cells(kernel, shape), parts, kernel, (), reader))[0][0]

    return _fenced(run, kernel, parts)


def _on_cells(kernel: jax.Array, shape: tuple) -> Geometry:
    size, steps = (*shape[:2], shape[2] // 2), centred(len(kernel) - 1)
    offsets = range(steps.start - 1, steps.stop), range(2)
    return Geometry(kernel.shape, size, *offsets, (shape,), "features")


def _method(walk: Walk) -> Callable[[Walk], Share]:
    taps, spread, channels, features = walk.geometry.kernel_shape
    positions = math.prod(walk.geometry.size)
    if walk.geometry.cells:
        return spectral.correlate
    if walk.geometry.step_offsets.step > 1:
        return direct.correlate
    if spread == 1 and taps <= 5:
        large = positions * (taps - 1) * channels * features >= _WORTH_IT_ON_ONE_BIN
        wide = (taps - 2) * min(channels, features) >= 192
        return winograd.correlate if large and wide else direct.correlate
    saved = (taps - 3) * spread * channels * features  # A spectrum takes 3 for any number of taps.
    if spread > 1:
        return spectral.correlate if positions * saved >= _WORTH_IT else direct.correlate
    saved -= _MOVING * (channels + features)
    return spectral.correlate if positions * saved >= _WORTH_IT_ON_ONE_BIN else direct.correlate


def _shaped(x: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Direct sums, and blocks of an odd length, have yet to be paired."""
    return x.reshape(shape) if x.shape[1] == shape[1] else pair(x)


def _correlate(walk: Walk) -> Share:
    maps, gradient = _method(walk)(walk)
    return tuple(map(_shaped, maps, walk.geometry.results)), gradient


def _fenced(function: Callable, *arrays: Any) -> Any:
    """The tiles read and write bits, and outside the fence a change of type takes no pass."""

    def on_bits(*arrays: Any) -> Any:
        return jax.tree.map(as_bits, function(*jax.tree.map(from_bits, arrays)))

    return jax.tree.map(from_bits, through_rows(on_bits)(*jax.tree.map(as_bits, arrays)))


def _flip(kernel: jax.Array) -> jax.Array:
    return lax.rev(kernel, (0, 1)).swapaxes(2, 3)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def _convolve(geometry: Geometry, kernel: jax.Array, *parts: jax.Array) -> jax.Array:
    def run(kernel: jax.Array, parts: Maps) -> jax.Array:
        return _correlate(Walk(geometry, parts, kernel))[0][0]

    return _fenced(run, kernel, parts)


def _convolve_and_save(geometry: Geometry, kernel: jax.Array, *parts: jax.Array) -> tuple:
    return _convolve(geometry, kernel, *parts), (kernel, parts)


@functools.partial(jax.jit, static_argnums=0)
def _gradients(geometry: Geometry, saved: tuple, dy: jax.Array) -> Maps:
    return _fenced(functools.partial(_walk_back, geometry), *saved, dy)


def _walk_back(geometry: Geometry, kernel: jax.Array, parts: Maps, dy: jax.Array) -> Maps:
    """The gradients of the kernel and each part."""
    channels, features = kernel.shape[2:]
    adjoint = geometry.adjoint(tuple(part.shape for part in parts))
    if 2 * channels < features and not geometry.cells:
        # As in a network's first layer: the input is the cheaper side to walk over, and training
        # does not ask for its gradient, so the compiler drops the other walk.
        dparts, _ = _correlate(Walk(adjoint, (dy,), _flip(kernel)))
        _, dkernel = _correlate(Walk(geometry, parts, partners=(dy,)))
    else:
        dparts, flipped = _correlate(Walk(adjoint, (dy,), _flip(kernel), parts))
        dkernel = _flip(flipped)
    return dkernel, *dparts


_convolve.defvjp(_convolve_and_save, _gradients)
