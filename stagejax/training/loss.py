"""Olsen's class-balanced cross-entropy (his equation 1), with masks."""

import jax
import jax.numpy as jnp

from stagejax.stages import MASKED


def class_counts(labels: jax.Array, classes: int) -> jax.Array:
    return (labels[..., None] == jnp.arange(classes)).reshape(-1, classes).sum(axis=0)


def class_weights(counts: jax.Array, beta: float) -> jax.Array:
    """What one epoch of each class adds to the loss: (1 - beta) / (1 - beta^n) / epochs.

    `counts` are those of the whole batch, over all devices. An absent class weighs nothing, and
    beta = 0 gives the plain mean.
    """
    present = counts > 0
    balance = (1 - beta) / (1 - beta ** jnp.where(present, counts, 1).astype(jnp.float32))
    return jnp.where(present, balance, 0) / jnp.maximum(counts.sum(), 1)


def weighted_loss(logits: jax.Array, labels: jax.Array, weights: jax.Array) -> jax.Array:
    """The sum over unmasked epochs of -weight * log p. Parts of a batch therefore add up."""
    chosen = labels[..., None] == jnp.arange(logits.shape[-1])
    return -jnp.where(chosen, weights * jax.nn.log_softmax(logits), 0).sum()


def correct_epochs(logits: jax.Array, labels: jax.Array) -> jax.Array:
    return ((logits.argmax(axis=-1) == labels) & (labels != MASKED)).sum()
