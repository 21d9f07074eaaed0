"""Seeded arrays and weights, and a comparison scaled to each array's size."""

import jax
import numpy as np
from flax import traverse_util


def draw(*shape):
    return np.random.default_rng(shape).standard_normal(shape, dtype=np.float32)


def draw_variables(model, inputs):
    """With no zero bias or unit scale for a mistake to hide behind, and nothing to compile."""
    rng = np.random.default_rng(0)

    def fill(path, like):
        if path[-1] in ("scale", "var"):
            return rng.uniform(0.5, 1.5, like.shape).astype(np.float32)
        fan_in = np.prod(like.shape[:-1]) if path[-1].endswith("kernel") else 10
        return rng.normal(0, fan_in**-0.5, like.shape).astype(np.float32)

    return traverse_util.path_aware_map(fill, jax.eval_shape(model.init, jax.random.key(0), inputs))


def assert_close(actual, expected, tolerance=1e-5):
    for a, b in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        a, b = np.asarray(a, np.float32), np.asarray(b, np.float32)
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance * np.abs(b).max(), equal_nan=False)
