"""A map in the layout of `rows.py`, and the ways into and out of it."""

import flax.struct
import jax
import jax.numpy as jnp
import numpy as np

from stagejax.kernels.activations import Activation
from stagejax.kernels.maps import Map, larger
from stagejax.kernels.tpu.rows import Layout, Window, correlate


class Folded(Map):
    values: jax.Array
    layout: Layout = flax.struct.field(pytree_node=False)

    def array(self) -> jax.Array:
        batch, _, bins, channels = self.shape
        x = self.values.reshape(-1, bins, batch, *self.layout, channels)
        return x.transpose(2, 3, 0, 4, 1, 5).reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        (rows, bins, sublanes, lanes), (chunks, fold) = self.values.shape, self.layout
        return sublanes // chunks, chunks * rows * fold, bins, lanes // fold

    def apply(self, function: Activation) -> Map:
        return Folded(function(self.values), self.layout)

    def scaled(self, factors: jax.Array) -> Map:
        factors = jnp.tile(jnp.repeat(factors, self.layout.chunks, 0), self.layout.fold)
        return Folded((self.values * factors).astype(self.dtype), self.layout)

    def max_pool(self) -> Map:
        """Products with ones and zeros pick the steps out: moving lanes costs a TPU far more."""
        _, steps, _, channels = self.shape
        if steps % 2:
            return super().max_pool()
        x, layout = fold_for_layer(self, channels, stride=2)
        if x.layout.fold == layout.fold == 1:
            pairs = x.values.reshape(-1, 2, *x.values.shape[1:])
            return Folded(larger(*jnp.unstack(pairs, axis=1)), layout)
        same = jnp.asarray(np.eye(channels, dtype=np.float32)[None, None])
        windows = (Window(range(step, step + 1), stride=2) for step in (0, 1))
        picked = (correlate(x.values, x.layout, same, window, layout) for window in windows)
        return Folded(larger(*picked), layout)

    def __add__(self, other: Map | jax.Array) -> Map:
        if isinstance(other, Folded) and (other.layout, other.shape) == (self.layout, self.shape):
            return Folded(self.values + other.values, self.layout)
        return super().__add__(other)


def fold(x: Map, layout: Layout, stride: int = 1) -> Folded:
    """Steps are padded with zeros to a multiple of `stride`."""
    batch, steps, bins, channels = x.shape
    spare = -steps % stride
    if isinstance(x, Folded) and x.layout == layout and not spare:
        return x
    values = jnp.pad(x.array(), ((0, 0), (0, spare), (0, 0), (0, 0)))
    values = values.reshape(batch, layout.chunks, -1, layout.fold, bins, channels)
    shape = layout.shape(batch, steps + spare, bins, channels)
    return Folded(values.transpose(2, 4, 0, 1, 3, 5).reshape(shape), layout)


def fold_for_layer(
    x: Map, features: int, stride: int = 1, dilation: int = 1
) -> tuple[Folded, Layout]:
    """A layer's input and the layout of its result. A folded input stays as it is if it can."""
    batch, steps = x.shape[:2]
    if isinstance(x, Folded) and stride == dilation == 1:
        return x, x.layout
    wanted = Layout.best(batch, -(-steps // stride), features)
    if dilation > 1:  # Most blocks of a folded kernel would be zeros.
        wanted = wanted._replace(fold=1)
    needed = wanted._replace(fold=stride * wanted.fold)
    if isinstance(x, Folded) and steps % stride == 0:
        chunks, held = x.layout
        if chunks == needed.chunks and needed.fold % held == 0:
            return x, wanted
    return fold(x, needed, stride), wanted
