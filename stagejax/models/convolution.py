"""Convolution over `[batch, step, bin, channel]` with stride 1 and same padding."""

import jax
import jax.numpy as jnp
from jax import lax


def convolve(x: jax.Array, kernel: jax.Array, *, dilation: int = 1, method: str) -> jax.Array:
    if method == "xla":
        return _native(x, kernel, dilation)
    return lax.platform_dependent(
        x,
        kernel,
        cpu=lambda x, kernel: _patches(x, kernel, dilation),
        default=lambda x, kernel: _native(x, kernel, dilation),
    )


def _native(x: jax.Array, kernel: jax.Array, dilation: int) -> jax.Array:
    return lax.conv_general_dilated(
        x, kernel, (1, 1), "SAME", None, (dilation, 1), ("NHWC", "HWIO", "NHWC")
    )


def _patches(x: jax.Array, kernel: jax.Array, dilation: int) -> jax.Array:
    taps, spread = kernel.shape[:2]
    steps, bins = x.shape[1:3]
    reach = (taps - 1) * dilation
    x = jnp.pad(
        x, ((0, 0), (reach // 2, reach - reach // 2), ((spread - 1) // 2, spread // 2), (0, 0))
    )
    x = jnp.concatenate([x[:, :, j : j + bins] for j in range(spread)], -1)
    x = jnp.concatenate([x[:, i * dilation : i * dilation + steps] for i in range(taps)], -1)
    return x @ kernel.reshape(-1, kernel.shape[-1])
