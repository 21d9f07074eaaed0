"""Recurrent layers over `[batch, epoch, channel]`, with Keras's gate order and initial weights."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax

from stagejax.models.layers import Options


class BidirectionalGRU(nn.Module):
    """Both directions' states, side by side. Dropout masks are fixed over a sequence.

    The directions run as one batched product in one loop; weights have a leading direction axis.
    """

    cells: int
    options: Options
    dropout: float = 0.0
    recurrent_dropout: float = 0.0

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, _, channels = x.shape
        gates, dtype = 3 * self.cells, self.options.dtype
        glorot = nn.initializers.glorot_uniform(batch_axis=0)
        kernel = self.param("kernel", glorot, (2, channels, gates))
        recurrent = self.param("recurrent_kernel", glorot, (2, self.cells, gates))
        bias = self.param("bias", nn.initializers.zeros, (2, 1, gates))
        recurrent_bias = self.param("recurrent_bias", nn.initializers.zeros, (2, 1, gates))
        x, kernel, recurrent = (a.astype(dtype) for a in (x, kernel, recurrent))

        def mask(rate: float, size: int) -> jax.Array:
            drop = nn.Dropout(rate, deterministic=not self.options.train)
            return drop(jnp.ones((2, batch, size), dtype))

        x = jnp.stack([x, x[:, ::-1]]) * mask(self.dropout, channels)[:, :, None]
        driven = jnp.einsum("dbec,dcg->edbg", x, kernel) + bias
        keep = mask(self.recurrent_dropout, self.cells)

        def advance(state: jax.Array, drive: jax.Array) -> tuple[jax.Array, jax.Array]:
            echo = (state.astype(dtype) * keep) @ recurrent + recurrent_bias
            update, reset = jnp.split(nn.sigmoid((drive + echo)[..., : -self.cells]), 2, -1)
            candidate = jnp.tanh(drive[..., -self.cells :] + reset * echo[..., -self.cells :])
            state = update * state + (1 - update) * candidate
            return state, state

        _, states = lax.scan(advance, jnp.zeros_like(driven[0, ..., : self.cells]), driven)
        return jnp.concatenate([states[:, 0], states[::-1, 1]], -1).swapaxes(0, 1).astype(dtype)
