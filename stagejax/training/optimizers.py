"""The built-in optimizers. Like optax's and the user's, each is a function of the learning rate."""

from typing import Any

import jax
import optax


def adam(learning_rate: jax.Array) -> optax.GradientTransformation:
    return _descend(optax.scale_by_adam(), learning_rate)


def rmsprop(learning_rate: jax.Array) -> optax.GradientTransformation:
    """With Keras's defaults, which Zhai used."""
    return _descend(optax.scale_by_rms(decay=0.9, eps=1e-7, eps_in_sqrt=False), learning_rate)


OPTIMIZERS = {"adam": adam, "rmsprop": rmsprop}


def _descend(direction: Any, learning_rate: jax.Array) -> optax.GradientTransformation:
    """Not `optax.chain`, which would nest the state deeper than stored checkpoints have it."""

    def update(gradients: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        directions, state = direction.update(gradients, state, params)
        return jax.tree.map(lambda d: -learning_rate * d, directions), state

    return optax.GradientTransformation(direction.init, update)
