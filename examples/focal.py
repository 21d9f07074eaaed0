"""The focal loss (Lin et al. 2017), which discounts the epochs that are already right.

stagejax train --config=watch --config.train.loss=focal.py:focal \
    --config.train.options.gamma=1 --data SHARDS --workdir RUN
"""

import jax
import jax.numpy as jnp
import optax


def focal(logits: jax.Array, labels: jax.Array, gamma: float = 2.0) -> jax.Array:
    loss = optax.softmax_cross_entropy_with_integer_labels(logits, labels)
    # The floor keeps the gradient finite for a gamma below 1, once an epoch is certain.
    return jnp.maximum(-jnp.expm1(-loss), 1e-12) ** gamma * loss
