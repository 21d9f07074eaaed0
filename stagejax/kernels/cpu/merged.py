"""A U-Net decoder's convolution, merged with the up-sampling and the batch norms before it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from stagejax.kernels.cpu.affine import Affine
from stagejax.kernels.cpu.convolution import cells, convolve_cells
from stagejax.kernels.cpu.deferred import Deferred, Upsampled
from stagejax.kernels.cpu.pairs import held, plain_shape
from stagejax.kernels.cpu.rows import is_large
from stagejax.kernels.maps import Map

_LEAST_TAPS = 8  # The spectral method is the only one on cells.


class Merged(Deferred):
    """Its last input is ones, whose weights are the others' shifts, and so end with the map."""

    @staticmethod
    def suits(parts: Sequence[Map], kernel: jax.Array) -> bool:
        last, (taps, spread, _, _) = parts[-1], kernel.shape
        doubled = isinstance(last, Upsampled) and last.kernel.shape[1] == 2
        return doubled and spread == 3 and taps >= _LEAST_TAPS and is_large(last.shape)

    @classmethod
    def of(cls, parts: Sequence[Map], kernel: jax.Array, bias: jax.Array) -> "Merged":
        own = jax.lax.split(kernel, [part.shape[-1] for part in parts], 2)
        inputs, kernels, shifts = zip(*map(_term, parts, own), strict=True)
        batch, steps, bins, _ = parts[0].shape
        ones = jnp.ones((batch, steps // 2, bins // 2, 1), inputs[0].dtype)
        constant = cells.for_halved(kernel, jnp.concatenate(shifts, 2)[:, :, None])
        return cls((*inputs, ones), jnp.concatenate([*kernels, constant], 2), bias)

    def unbiased(self) -> jax.Array:
        return convolve_cells(self.inputs, self.kernel, self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        batch, steps, bins, _ = plain_shape(self.inputs[-1])
        return batch, 2 * steps, 2 * bins, len(self.bias)


def _term(part: Map, kernel: jax.Array) -> tuple[jax.Array, ...]:
    """What to read, its kernel on cells, and the `[2, 2, channel]` that it leaves out."""
    shifts = jnp.zeros((2, 2, part.shape[-1]))
    if isinstance(part, Upsampled) and part.kernel.shape[1] == 2:
        shifts += part.bias if part.shifts is None else part.bias + part.shifts
        return part.inputs[0], cells.for_halved(kernel, part.kernel), shifts
    if isinstance(part, Affine):
        return part.values, cells.for_whole(kernel * part.gain[:, None]), shifts + part.shift
    return held(part), cells.for_whole(kernel), shifts
