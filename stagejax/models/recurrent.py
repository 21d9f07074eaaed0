"""Recurrent layers, with Keras's equations, gate order and initial weights. States are float32."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax

from stagejax.kernels.activations import sigmoid
from stagejax.models.layers import GLOROT, Initializer
from stagejax.models.options import Options

_orthogonal = nn.initializers.orthogonal()


def _each_direction(initializer: Initializer) -> Initializer:
    return lambda key, shape: jax.vmap(lambda k: initializer(k, shape[1:]))(jax.random.split(key))


class BidirectionalGRU(nn.Module):
    """`[batch, epoch, channel]` to both directions' states, side by side.

    The directions run in one loop, so the weights have a leading axis for them. Dropout masks are
    fixed over a sequence.
    """

    cells: int
    options: Options
    dropout: float = 0.0
    recurrent_dropout: float = 0.0

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, epochs, channels = x.shape
        gates, dtype = 3 * self.cells, self.options.dtype
        kernel = self.param("kernel", _each_direction(GLOROT), (2, channels, gates))
        recurrent = self.param(
            "recurrent_kernel", _each_direction(_orthogonal), (2, self.cells, gates)
        )
        bias = self.param("bias", nn.initializers.zeros, (2, 1, gates))
        recurrent_bias = self.param("recurrent_bias", nn.initializers.zeros, (2, 1, gates))
        x, kernel, recurrent = (a.astype(dtype) for a in (x, kernel, recurrent))

        def mask(rate: float, size: int) -> jax.Array:
            drop = nn.Dropout(rate, deterministic=not self.options.train)
            return drop(jnp.ones((2, batch, size), dtype))

        x = jnp.stack([x, x[:, ::-1]]) * mask(self.dropout, channels)[:, :, None]
        drives = (lax.collapse(x, 1, 3) @ kernel + bias).reshape(2, batch, epochs, gates)
        keep = mask(self.recurrent_dropout, self.cells)

        def advance(state: jax.Array, drive: jax.Array) -> tuple[jax.Array, jax.Array]:
            echo = jnp.split((state.astype(dtype) * keep) @ recurrent + recurrent_bias, 3, -1)
            update, reset, candidate = jnp.split(drive, 3, -1)
            update, reset = sigmoid(update + echo[0]), sigmoid(reset + echo[1])
            state = update * state + (1 - update) * jnp.tanh(candidate + reset * echo[2])
            return state, state

        start = jnp.zeros((2, batch, self.cells), jnp.float32)
        _, states = lax.scan(advance, start, jnp.moveaxis(drives, 2, 0))
        return jnp.concatenate([states[:, 0], states[::-1, 1]], -1).swapaxes(0, 1).astype(dtype)


class LSTM(nn.Module):
    """`[epoch, batch, channel]` to the output after each epoch."""

    cells: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        gates, dtype = 4 * self.cells, self.options.dtype
        kernel = self.param("kernel", GLOROT, (x.shape[-1], gates))
        recurrent = self.param("recurrent_kernel", _orthogonal, (self.cells, gates))
        # The forget gate starts open.
        bias = self.param("bias", lambda _: jnp.repeat(jnp.array([0.0, 1, 0, 0]), self.cells))
        matrix = jnp.concatenate([kernel, recurrent]).astype(dtype)
        return self.options.kernels.lstm(x.astype(dtype), matrix, bias)
