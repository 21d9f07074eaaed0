"""Recurrent layers, with Keras's equations, gate order and initial weights. States are float32."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax

from stagejax.models.activations import sigmoid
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
        return _lstm(x.astype(dtype), jnp.concatenate([kernel, recurrent]).astype(dtype), bias)


def _lstm_cell(gates: jax.Array, cell: jax.Array) -> tuple[jax.Array, jax.Array]:
    write, forget, candidate, read = jnp.split(gates, 4, -1)
    cell = sigmoid(forget) * cell + sigmoid(write) * jnp.tanh(candidate)
    return cell, sigmoid(read) * jnp.tanh(cell)


def _lstm_forward(x: jax.Array, matrix: jax.Array, bias: jax.Array) -> tuple:
    def advance(state: tuple, row: jax.Array) -> tuple[tuple, tuple]:
        cell, output = _lstm_cell(jnp.concatenate([row, state[1]], -1) @ matrix + bias, state[0])
        state = cell, output.astype(x.dtype)
        return state, state

    start = jnp.zeros((x.shape[1], len(bias) // 4), jnp.float32)
    cells, outputs = lax.scan(advance, (start, start.astype(x.dtype)), x)[1]
    return outputs, (x, cells, outputs, matrix, bias)


def _lstm_backward(saved: tuple, doutputs: jax.Array) -> tuple:
    """Only the states' gradients are left in the loop. The rest is large products around it."""
    x, cells, outputs, matrix, bias = saved
    cells, outputs = (jnp.pad(a[:-1], ((1, 0), (0, 0), (0, 0))) for a in (cells, outputs))
    seen = jnp.concatenate([x, outputs], -1)
    to_inputs, to_state = jnp.split(matrix.T, [x.shape[-1]], 1)

    def retreat(later: tuple, row: tuple) -> tuple[tuple, jax.Array]:
        drive, cell, doutput = row
        dgates, dcell = jax.vjp(_lstm_cell, drive + bias, cell)[1]((later[0], later[1] + doutput))
        dgates = dgates.astype(matrix.dtype)
        return (dcell, (dgates @ to_state).astype(jnp.float32)), dgates

    end = jnp.zeros_like(cells[0])
    _, dgates = lax.scan(retreat, (end, end), (seen @ matrix, cells, doutputs), reverse=True)
    rows = lax.collapse(dgates, 0, 2)
    return dgates @ to_inputs, lax.collapse(seen, 0, 2).T @ rows, rows.sum(0, jnp.float32)


@jax.custom_vjp
def _lstm(x: jax.Array, matrix: jax.Array, bias: jax.Array) -> jax.Array:
    return _lstm_forward(x, matrix, bias)[0]


_lstm.defvjp(_lstm_forward, _lstm_backward)
