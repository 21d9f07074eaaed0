"""What the CPU's kernels keep, by the compiler's own account."""

import jax
import numpy as np

from stagejax.models import build_model, quino


def scratch_bytes(settings, shape):
    model = build_model({**settings, "convolution": "cpu"}, classes=4, segment_epochs=shape[1])
    x = jax.ShapeDtypeStruct(shape, np.float32)

    def loss(variables, x):
        rngs = {"dropout": jax.random.key(0)}
        return model.apply(variables, x, train=True, mutable=True, rngs=rngs)[0].sum()

    variables = jax.eval_shape(model.init, jax.random.key(0), x)
    return (
        jax.jit(jax.grad(loss)).lower(variables, x).compile().memory_analysis().temp_size_in_bytes
    )


def test_a_large_batch_has_its_first_blocks_recomputed_late(monkeypatch):
    monkeypatch.setattr(quino, "_FILTERS", (1, 1, 2))
    settings = {"name": "sleep_ppg_net", "depth": 1}
    one, eight = (scratch_bytes(settings, (batch, 1200, 1024, 1, 1)) for batch in (1, 8))
    assert eight < 0.7 * 8 * one
