"""A U-Net decoder's convolution, merged with the up-sampling and the batch norms before it."""

from collections.abc import Sequence

import flax.struct
import jax
import jax.numpy as jnp

from stagejax.kernels.activations import Activation
from stagejax.kernels.cpu.affine import Affine
from stagejax.kernels.cpu.bits import rounded
from stagejax.kernels.cpu.convolution import cells, convolve_cells, read_cells
from stagejax.kernels.cpu.deferred import Deferred, Upsampled
from stagejax.kernels.cpu.fences import apart
from stagejax.kernels.cpu.normalization import normalize
from stagejax.kernels.cpu.pairs import Lazy, held, plain_shape
from stagejax.kernels.cpu.products import dense, product
from stagejax.kernels.cpu.rows import is_large
from stagejax.kernels.maps import EPSILON, Map, Norm, Normalized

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

    def normalized(self, norm: Norm, activation: Activation) -> Normalized:
        if norm.measuring:
            return super().normalized(norm, activation)
        return Normalized(MergedBlock(self, norm[:4], activation), norm.mean, norm.var)


class MergedBlock(Lazy):
    """Activated and normalised in inference, where a dense layer can read it tile by tile."""

    source: Merged
    vectors: tuple[jax.Array, ...]  # of its `Norm`
    activation: Activation = flax.struct.field(pytree_node=False)

    def held(self) -> jax.Array:
        norm = Norm._make((*self.vectors, False, None))
        return held(normalize(self.source.unbiased(), norm, self.activation, self.source.bias).map)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape


@jax.custom_vjp
def dense_in_tiles(x: MergedBlock, kernel: jax.Array) -> jax.Array:
    """`kernel[bin * channel, feature]` on each step, to `[batch * step, feature]`."""
    (scale, bias, mean, var), (_, _, bins, channels) = x.vectors, x.shape
    gain, kernel = scale * jax.lax.rsqrt(var + EPSILON), kernel.reshape(bins, channels, -1)
    shift = (kernel * (bias - mean * gain)[:, None]).sum((0, 1))
    matrix = (kernel * gain[:, None]).reshape(bins // 2, 2 * channels, -1).swapaxes(0, 1)
    matrix, offset = jax.lax.collapse(matrix, 0, 2).astype(x.dtype), jnp.tile(x.source.bias, 2)

    def read(y: jax.Array) -> jax.Array:
        a = rounded(x.activation(y.transpose(2, 0, 1, 3) + offset[:, None]), x.dtype)
        z = apart(lambda a, b: product(a.reshape(-1, len(b)), b, (1, 0)))(a, matrix)
        return rounded(z + shift, x.dtype).reshape(*a.shape[:2], -1)

    return read_cells(x.source.inputs, x.source.kernel, x.shape, read).reshape(-1, len(shift))


dense_in_tiles.defvjp(
    lambda *arrays: jax.vjp(lambda x, k: dense(x.array().reshape(-1, len(k)), k), *arrays),
    lambda back, dy: back(dy),
)


def _term(part: Map, kernel: jax.Array) -> tuple[jax.Array, ...]:
    """What to read, its kernel on cells, and the `[2, 2, channel]` that it leaves out."""
    shifts = jnp.zeros((2, 2, part.shape[-1]))
    if isinstance(part, Upsampled) and part.kernel.shape[1] == 2:
        shifts += part.bias if part.shifts is None else part.bias + part.shifts
        return part.inputs[0], cells.for_halved(kernel, part.kernel), shifts
    if isinstance(part, Affine):
        return part.values, cells.for_whole(kernel * part.gain[:, None]), shifts + part.shift
    return held(part), cells.for_whole(kernel), shifts
