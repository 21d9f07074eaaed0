import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stagejax.training import loss


def balanced(logits, labels, beta):
    weights = loss.class_weights(loss.class_counts(labels, logits.shape[-1]), beta)
    return loss.weighted_loss(logits, labels, weights)


def test_by_hand():
    logits = jnp.log(
        jnp.array([[0.5, 0.3, 0.2], [0.25, 0.5, 0.25], [0.1, 0.8, 0.1], [0.9, 0.05, 0.05]])
    )
    labels = jnp.array([0, 0, 1, -1])
    two, one = 0.1 / (1 - 0.81), 1.0
    expected = -(two * math.log(0.5) + two * math.log(0.25) + one * math.log(0.8)) / 3
    assert balanced(logits, labels, 0.9) == pytest.approx(expected, rel=1e-5)
    assert balanced(logits, labels, 0.0) == pytest.approx(-math.log(0.1) / 3, rel=1e-5)


def test_masked_equals_the_subset():
    random = np.random.default_rng(0)
    logits, labels = random.normal(size=(200, 4)), random.integers(-1, 4, 200)
    kept = labels >= 0
    assert balanced(logits, labels, 0.999) == pytest.approx(
        balanced(logits[kept], labels[kept], 0.999)
    )
    assert not jax.grad(balanced)(logits, labels, 0.999)[~kept].any()


def test_a_batch_without_labels_costs_nothing():
    value, gradient = jax.value_and_grad(balanced)(jnp.ones((3, 4)), jnp.full(3, -1), 0.999)
    assert value == 0 and not gradient.any()


def test_correct_epochs_leave_out_the_masked():
    logits = jnp.eye(3)[jnp.array([[0, 1, 2], [2, 2, 1]])]
    assert loss.correct_epochs(logits, jnp.array([[0, 1, 0], [-1, 2, 1]])) == 4
