"""The LSTM with a hand-written gradient, which leaves little in the loops: they run on one core."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stagejax.kernels import plain
from stagejax.kernels.cpu.fences import apart


@jax.custom_vjp
def lstm(x: jax.Array, matrix: jax.Array, bias: jax.Array) -> jax.Array:
    return plain.lstm(x, matrix, bias)


def _run_and_save(x: jax.Array, matrix: jax.Array, bias: jax.Array) -> tuple:
    # All four gates in one pass: a sigmoid is a tanh at half the scale.
    scale = np.repeat(np.array([0.5, 0.5, 1, 0.5], np.float32), len(bias) // 4)

    def advance(state: tuple, row: jax.Array) -> tuple[tuple, tuple]:
        drive = jnp.concatenate([row, state[1]], -1) @ matrix + bias
        gates = jnp.tanh(drive * scale) * scale + (1 - scale)
        write, forget, candidate, read = jnp.split(gates, 4, -1)
        cell = forget * state[0] + write * candidate
        output = (read * jnp.tanh(cell)).astype(x.dtype)
        return (cell, output), (output, state[0], gates)

    start = jnp.zeros((x.shape[1], len(bias) // 4), jnp.float32)
    outputs, cells, gates = lax.scan(advance, (start, start.astype(x.dtype)), x)[1]
    return outputs, (x, matrix, outputs, cells, gates)


@apart  # so that a saved row is fetched from memory in order, not gate by gate
def _retreat(gates: jax.Array, earlier: jax.Array, dcell: jax.Array, doutput: jax.Array) -> tuple:
    """The gradients of the gates' inputs and of the `earlier` cell."""
    write, forget, candidate, read = jnp.split(gates, 4, -1)
    squashed = jnp.tanh(forget * earlier + write * candidate)
    dcell += doutput * read * (1 - squashed * squashed)
    dgates = (
        dcell * candidate * write * (1 - write),
        dcell * earlier * forget * (1 - forget),
        dcell * write * (1 - candidate * candidate),
        doutput * squashed * read * (1 - read),
    )
    return jnp.concatenate(dgates, -1), dcell * forget


def _gradients(saved: tuple, doutputs: jax.Array) -> tuple:
    """Only the states' gradients are left in the loop. The rest is large products around it."""
    x, matrix, outputs, cells, gates = saved
    to_inputs, to_state = jnp.split(matrix.T, [x.shape[-1]], 1)

    def retreat(later: tuple, row: tuple) -> tuple[tuple, None]:
        (rows, dcell, doutput), (epoch, cell, given) = later, row
        dgates, dcell = _retreat(rows[epoch], cell, dcell, doutput + given)
        doutput = (dgates.astype(x.dtype) @ to_state).astype(jnp.float32)
        # Over the gates, which are in the cache.
        return (lax.dynamic_update_index_in_dim(rows, dgates, epoch, 0), dcell, doutput), None

    end, epochs = jnp.zeros_like(cells[0]), np.arange(len(x), dtype=np.uint32)
    (dgates, *_), _ = lax.scan(retreat, (gates, end, end), (epochs, cells, doutputs), reverse=True)
    seen = jnp.concatenate([x, jnp.pad(outputs[:-1], ((1, 0), (0, 0), (0, 0)))], -1)
    rows = lax.collapse(dgates, 0, 2).astype(x.dtype)
    dx = (rows @ to_inputs).reshape(x.shape)
    return dx, lax.collapse(seen, 0, 2).T @ rows, rows.sum(0, jnp.float32)


lstm.defvjp(_run_and_save, _gradients)
