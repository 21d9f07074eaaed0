"""One small config, so that tests share its compiled programs."""

import jax
import numpy as np

import stagejax

SETTINGS = {
    "frontend.inputs": ("watch_hr", "watch_counts"),
    "segment.epochs": 16,
    "model.width": 4,
    "model.kernel": 3,
    "model.depth": 2,
    "model.momentum": 0.5,
    "train.batch_size": 4,
    "train.learning_rate": 0.01,
    "train.max_steps": 12,
    "train.validate_every": 4,
    "train.checkpoint_every": 3,
    "train.log_every": 2,
}


def tiny_config(overrides=None):
    return stagejax.get_config("base", {**SETTINGS, **(overrides or {})})


def tiny_flags(overrides=None):
    settings = {**SETTINGS, **(overrides or {})}
    return ["--config=base", *(f"--config.{key}={value}" for key, value in settings.items())]


def assert_trees_close(actual, expected, tolerance=0.0):
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    for one, other in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance)
