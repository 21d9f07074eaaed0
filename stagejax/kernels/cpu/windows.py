"""Unpadded layers over `[batch, epoch, channel]`: small products, in the forms that run fastest."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from stagejax.kernels.cpu import phases
from stagejax.kernels.cpu.products import product


def unpadded(x: jax.Array, kernel: jax.Array, bias: jax.Array) -> jax.Array:
    if x.ndim == 4:
        return phases.correlate(x, kernel) + bias
    taps, _, features = kernel.shape
    epochs, matrix = x.shape[1] - taps + 1, kernel.reshape(-1, features).astype(x.dtype)
    patches = jnp.stack([x[:, i : i + epochs] for i in range(taps)], 2)
    y = patches.reshape(-1, len(matrix)) @ matrix + bias.astype(x.dtype)
    return y.reshape(len(x), epochs, features)


def unpadded_stack(stack: Callable, x: jax.Array, taps: int, depth: int, train: bool) -> jax.Array:
    if not (train and depth > 1 and taps in phases.TAPS and x.dtype == jnp.float32):
        return stack(x)
    # Halves of the batch run side by side, where one small product would leave a core idle.
    epochs, parts = x.shape[1] - depth * (taps - 1), jnp.array_split(x, min(len(x), 2))
    parts = [stack(phases.split(part, epochs, depth)) for part in parts]
    return jnp.concatenate([phases.join(part, epochs) for part in parts])


def sliding_dense(x: jax.Array, kernel: jax.Array, bias: jax.Array) -> jax.Array:
    batch, epochs, channels = x.shape
    length = len(kernel) // channels
    if epochs == length:
        # Held transposed, the kernel gets its gradient from XLA's fast product.
        rows = jax.lax.optimization_barrier(kernel.T)
        return (x.reshape(batch, -1) @ rows.T + bias)[:, None]
    # What each epoch adds at each tap. Rows that are one longer put a window's terms in a column.
    matrix = kernel.reshape(length, channels, -1).transpose(2, 0, 1).reshape(-1, channels)
    terms = product(matrix, x.reshape(-1, channels), (1, 1)).reshape(len(bias), -1)
    y = jnp.pad(terms, ((0, 0), (0, length))).reshape(len(bias), length, -1).sum(1)
    return y[:, :-1].T.reshape(batch, epochs, -1)[:, : epochs - length + 1] + bias
