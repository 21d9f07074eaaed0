"""What the CPU's methods are asked to compute."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import jax
import numpy as np
from jax import lax

from stagejax.kernels.cpu.bits import as_bits, from_bits, rounded
from stagejax.kernels.cpu.pairs import unpaired_shape

# Each `[batch, step, bin, channel]`, or paired. They count as joined on channels.
Maps = tuple[jax.Array, ...]
Shapes = tuple[tuple[int, ...], ...]


@dataclasses.dataclass(frozen=True)
class Geometry:
    """Where a kernel `[tap, spread, channel, feature]` looks, with zeros beyond the map:

    y[t, f, o] = sum of kernel[s, j, c, o] * x[t + step_offsets[s], f + bin_offsets[j], c]

    On `cells`, a map with twice the bins of `size` has each two as channels, and one with half its
    steps is zero at the odd ones. The first half of that axis looks the other way along bins.
    """

    kernel_shape: tuple[int, ...]
    size: tuple[int, ...]  # (batch, step, bin)
    step_offsets: range
    bin_offsets: range
    results: Shapes  # Of the maps, plain or paired, that y is cut into.
    cells: Literal["features", "channels", None] = None

    def adjoint(self, results: Shapes) -> "Geometry":
        """That of the flipped kernel, which carries a gradient back to the input."""
        taps, spread, channels, features = self.kernel_shape
        steps, bins = (
            range(-r[-1], 1 - r[0], r.step) for r in (self.step_offsets, self.bin_offsets)
        )
        shape = taps, spread, features, channels
        return Geometry(shape, self.size, steps, bins, results, self.cells and "channels")

    @property
    def widths(self) -> tuple[int, ...]:
        """How many features each of the results takes."""
        return tuple(shape[-1] * shape[2] // self.size[2] for shape in self.results)


def centred(taps: int, dilation: int = 1) -> range:
    """The offsets of same padding."""
    reach = (taps - 1) * dilation
    return range(-(reach // 2), reach - reach // 2 + 1, dilation)


@dataclasses.dataclass(frozen=True)
class Walk:
    """One walk over `x`, which gives either or both of two results, since they share their work.

    With a `kernel` it gives the maps of y, in the dtype of `x`.
    With `partners` it gives the gradient of sum(y * partners) with respect to the kernel.
    On cells, a `reader` may turn each tile `[step, feature, block, bin]` of y into a result's.
    """

    geometry: Geometry
    x: Maps
    kernel: jax.Array | None = None
    partners: Maps = ()
    reader: Callable[[jax.Array], jax.Array] | None = None

    def finish(self, y: jax.Array) -> Maps:
        """A float32 tile's blocks of each result, with the values in their final order.

        Ordering them here is part of a pass that is made anyway. Joining axes would slow it.
        """

        def ordered(x: jax.Array, shape: tuple[int, ...]) -> jax.Array:
            stride = self.geometry.size[1] // unpaired_shape(shape)[1]
            x = lax.slice_in_dim(x, 0, None, stride, 1)
            if len(shape) == 5 and x.shape[1] % 2 == 0:
                x = x.reshape(len(x), -1, 2, x.shape[2], x.shape[3] // shape[4], shape[4])
                x = x.transpose(0, 1, 3, 4, 2, 5)
            return from_bits(x)

        maps = lax.split(as_bits(rounded(y, self.x[0].dtype)), self.geometry.widths, 3)
        return tuple(map(ordered, maps, self.geometry.results))


def shift(x: jax.Array, offset: int, axis: int) -> jax.Array:
    """`x[i + offset]` along `axis`, zero beyond the ends."""
    padding = [(-offset, offset, 0) if i == axis else (0, 0, 0) for i in range(x.ndim)]
    return lax.pad(x, np.zeros((), x.dtype), padding) if offset else x
