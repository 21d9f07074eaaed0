import functools
import re
from unittest.mock import Mock

import jax
import numpy as np
import pytest

from stagejax.config import get_config
from stagejax.data.pipeline import Batch
from stagejax.experiments import networks
from stagejax.runs.inference import Scorer
from stagejax.runtime import bfloat16
from stagejax.runtime.devices import AXIS, Devices
from stagejax.system import resources
from stagejax.training.step import Controls, Learner, state_shapes, train_step
from tests.tiny import tiny_config


@pytest.mark.parametrize("precision", ["default", "high", "highest"])
def test_it_reaches_every_product_of_training_and_scoring(precision):
    settings = {"model.precision": precision, "model.convolution": "plain", "train.batch_size": 1}
    config = tiny_config(settings)
    learner = Learner.from_config(config)
    state, scales = state_shapes(learner), np.ones((2, learner.segment_shape[-1]), np.float32)
    segments = np.zeros((1, *learner.segment_shape), np.float32), np.ones((1, 16, 2), bool)
    batch = Batch(*(x[None] for x in segments), np.zeros((1, 1, 16), np.int8))
    controls = Controls(np.float32(0), np.uint32(0), scales)
    step = functools.partial(train_step, learner, learner.mesh(config.train, 1, 1))
    score = jax.jit(Scorer.from_config(config).probabilities)
    for lowered in (
        jax.pmap(step, AXIS, in_axes=(None, 0, None)).lower(state, batch, controls),
        score.lower((state.variables, scales), segments),
    ):
        products = re.findall(r"stablehlo\.(?:convolution|dot_general).*", lowered.as_text())
        assert len(products) > 10
        assert all(re.search(rf"\b{precision.upper()}\b", line) for line in products)


@pytest.mark.parametrize(
    ("flags", "preset", "cause"),
    [
        ("avx2 avx512f", "olsen", "no instructions"),
        ("avx2 avx512_bf16", "olsen:ppg_raw", "only the U-Net on spectrograms"),
        ("avx2 avx512_bf16", "olsen", None),
    ],
)
def test_bfloat16_gets_one_warning_where_it_is_slower(flags, preset, cause, monkeypatch, tmp_path):
    monkeypatch.setattr(resources, "_PROCESSOR", tmp_path / "cpuinfo")
    (tmp_path / "cpuinfo").write_text(f"flags\t\t: {flags}\n")
    monkeypatch.setattr(bfloat16.logger, "warning", warning := Mock())
    bfloat16._warn.cache_clear()
    for dtype in ("float32", "bfloat16", "bfloat16"):
        networks.check_network(get_config(preset, {"model.dtype": dtype}), Devices(1))
        assert warning.call_count == (dtype == "bfloat16" and cause is not None)
    assert cause is None or cause in warning.call_args.args[1]
