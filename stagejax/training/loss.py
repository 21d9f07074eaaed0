"""Olsen's class-balanced cross-entropy (his equation 1), with masks; or any loss so balanced."""

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from stagejax.config.settings import section_options
from stagejax.parts import Call, lookup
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


def cross_entropy(logits: jax.Array, labels: jax.Array) -> jax.Array:
    chosen = labels[..., None] == jnp.arange(logits.shape[-1])
    return -jnp.where(chosen, jax.nn.log_softmax(logits), 0).sum(axis=-1)


LOSSES = {"cross_entropy": cross_entropy}


def loss_function(train: ConfigDict) -> Call:
    function = lookup("config.train.loss", train.loss, LOSSES)
    options = section_options(train)
    return Call.bind(train.loss, function, ("logits", "labels"), options, {"mask": None})


def epoch_losses(logits: jax.Array, labels: jax.Array, loss: Call | None = None) -> jax.Array:
    """Zero for masked epochs. `loss` never sees their label, which it might use as an index."""
    mask = labels != MASKED
    labels = jnp.where(mask, labels, 0).astype(jnp.int32)
    losses = loss(logits, labels, mask=mask) if loss else cross_entropy(logits, labels)
    return jnp.where(mask, losses, 0)


def weighted_loss(
    logits: jax.Array, labels: jax.Array, weights: jax.Array, loss: Call | None = None
) -> jax.Array:
    """The sum over unmasked epochs of weight * loss. Parts of a batch therefore add up."""
    return (weights[labels] * epoch_losses(logits, labels, loss)).sum()


def correct_epochs(logits: jax.Array, labels: jax.Array) -> jax.Array:
    return ((logits.argmax(axis=-1) == labels) & (labels != MASKED)).sum()
