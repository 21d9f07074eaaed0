"""One small config, so that tests share its compiled programs."""

import jax
import numpy as np

import stagejax
from stagejax.store.checkpoint_writer import CheckpointWriter
from stagejax.store.checkpoints import Checkpoints
from stagejax.store.history import read_history
from stagejax.system.paths import as_path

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


def untimed(folder):
    """A run's history without the columns that depend on the clock."""
    rows = read_history(as_path(folder))
    return [{key: x for key, x in row.items() if "second" not in key} for row in rows]


def save_checkpoints(folder, state, *progresses, keep=1):
    """Writes each before it hands over the next, as on fast storage."""
    checkpoints = Checkpoints(as_path(folder))
    for progress in progresses:
        checkpoints.resume()
        writer = CheckpointWriter(checkpoints, keep, lambda *_: None)
        writer.save(state, progress)
        writer.close()
        if writer.failure:
            raise writer.failure
    return checkpoints
