"""Activation functions, written so that they take one cheap pass over a large map."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Activation = Callable[[jax.Array], jax.Array]


def unchanged(x: jax.Array) -> jax.Array:
    return x


def _normal_cdf(x: jax.Array) -> jax.Array:
    return 0.5 + 0.5 * lax.erf(x * 0.5**0.5)


@jax.custom_jvp
def gelu(x: jax.Array) -> jax.Array:
    """The exact one. `jax.nn.gelu` goes through erfc, which costs far more."""
    return x * _normal_cdf(x)


@gelu.defjvp
def _gelu_slope(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    (x,), (dx,) = primals, tangents
    cdf, density = _normal_cdf(x), jnp.exp(-0.5 * x * x) * (2 * np.pi) ** -0.5
    return x * cdf, (cdf + x * density) * dx


def leaky_relu(x: jax.Array) -> jax.Array:
    """With Keras's slope."""
    return jax.nn.leaky_relu(x, 0.3)


def sigmoid(x: jax.Array) -> jax.Array:
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)


def softmax(x: jax.Array) -> jax.Array:
    """Over a short last axis, along which a CPU's reductions take longer than a small network."""
    powers = jnp.exp(x - functools.reduce(jnp.maximum, jnp.split(x, x.shape[-1], -1)))
    return powers / functools.reduce(jnp.add, jnp.split(powers, x.shape[-1], -1))
