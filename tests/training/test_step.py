import functools
from unittest.mock import Mock

import jax
import numpy as np
import optax
import pytest

from stagejax import get_config
from stagejax.data.normalization import Normalization
from stagejax.data.pipeline import Batch
from stagejax.runtime.devices import Devices, map_steps
from stagejax.runtime.mesh import Mesh
from stagejax.training.step import Controls, Learner, state_shapes, train_step
from stagejax.training.stepper import Stepper
from stagejax.training.steps import take_steps
from tests.tiny import assert_trees_close, tiny_config


def random_batch(learner, rows=4):
    random = np.random.default_rng(0)
    inputs = random.normal(size=(rows, *learner.segment_shape)).astype(np.float32)
    # Each row has other classes, so counts taken device by device would give another loss.
    labels = random.integers(-1, 1 + np.arange(rows)[:, None] % 4, (rows, learner.pattern.epochs))
    return Batch(inputs, np.ones((*inputs.shape[:2], 2), bool), labels.astype(np.int8))


def one_step(overrides=None, devices=1):
    config = tiny_config({"train.steps_per_call": 1, **(overrides or {})})
    channels = Learner.from_config(config).segment_shape[-1]
    stepper = Stepper(config, Devices(devices), Normalization.identity(channels))
    stepper.start()
    before = jax.tree.map(np.copy, stepper.store())
    batch = random_batch(stepper.learner, config.train.batch_size)
    shards = [
        Batch(batch.inputs[rows][:, time], batch.present[rows][:, time], batch.labels[rows])
        for rows, time in stepper.shards
    ]
    block = stepper.devices.stack(shards)
    loss = stepper.advance(block, 0, [0.01]).metrics.loss
    return before, stepper.store(), float(loss[0])


def gradients(state):
    """Adam's first moment after one step is a tenth of the gradient."""
    return jax.tree.map(lambda moment: 1e3 * moment, state["optimizer"]["1"]["mu"])


def test_the_step_is_adam_on_the_papers_loss():
    before, after, loss = one_step()
    learner = Learner.from_config(tiny_config())
    batch, model = random_batch(learner), learner.model.clone(axis_name=None)
    counts = np.array([(batch.labels == label).sum() for label in range(4)])
    weights = np.append(0.001 / (1 - 0.999**counts), 0)[batch.labels] / counts.sum()

    def objective(params):
        variables = {**before["variables"], "params": params}
        logits, _ = model.apply(variables, batch.inputs, train=True, mutable=["batch_stats"])
        losses = optax.softmax_cross_entropy_with_integer_labels(
            logits, np.maximum(batch.labels, 0)
        )
        return (weights * losses).sum()

    params = before["variables"]["params"]
    expected_loss, expected = jax.jit(jax.value_and_grad(objective))(params)
    assert loss == pytest.approx(float(expected_loss), rel=1e-4)
    assert_trees_close(gradients(after), jax.tree.map(lambda g: 100 * g, expected), 1e-3)
    adam = optax.adam(0.01)
    moved = optax.apply_updates(params, adam.update(expected, adam.init(params))[0])
    assert_trees_close(after["variables"]["params"]["classifier"], moved["classifier"], 1e-4)


def test_one_device_and_four_give_the_same_update():
    settings = {"augment.gain": 0.3, "augment.time_mask": 0.2}
    (_, one, one_loss), (_, four, four_loss) = (one_step(settings, n) for n in (1, 4))
    assert four_loss == pytest.approx(one_loss, rel=1e-5)
    assert_trees_close(gradients(four), gradients(one), 1e-4)
    assert_trees_close(four["variables"]["batch_stats"], one["variables"]["batch_stats"], 1e-5)


_LONG = {"segment.epochs": 40, "model.depth": 1, "train.batch_size": 1, "model.dropout": 0.3}


@pytest.mark.parametrize(
    ("settings", "meshes"),
    [
        ({"train.batch_size": 2}, [(2, 2, 2, 4, 1)]),
        # In the second, two devices repeat the others' work, as on hosts that outnumber segments.
        ({**_LONG, "model.convolution": "tpu"}, [(1, 1, 4, 4, 1), (1, 1, 2, 4, 1)]),
        ({"train.batch_size": 3, "model.name": "dilated", "model.dropout": 0.0}, [(3, 3, 1, 3, 1)]),
    ],
    ids=["halves", "quarters", "idle"],
)
def test_more_devices_than_segments_give_the_same_update(settings, meshes, monkeypatch):
    settings = {"augment.gain": 0.3, "augment.time_mask": 0.2, **settings}
    config = tiny_config(settings)
    assert Learner.from_config(config).mesh(config.train, 4, 1) == meshes[0]
    _, one, one_loss = one_step(settings)
    for mesh in meshes:
        monkeypatch.setattr(Mesh, "best", Mock(return_value=Mesh(*mesh)))
        _, four, four_loss = one_step(settings, 4)
        assert four_loss == pytest.approx(one_loss, rel=1e-5)
        assert_trees_close(gradients(four), gradients(one), 1e-4)
        assert_trees_close(*(state["variables"].get("batch_stats") for state in (four, one)), 1e-5)


def test_accumulation_gives_the_whole_batchs_gradient():
    settings = {"model.name": "dilated", "model.dropout": 0.0}
    _, whole, whole_loss = one_step(settings)
    _, parts, parts_loss = one_step({**settings, "train.accumulate": 2}, devices=2)
    assert parts_loss == pytest.approx(whole_loss, rel=1e-5)
    assert_trees_close(gradients(parts), gradients(whole), 1e-4)


def test_frozen_modules_and_the_average():
    before, after, _ = one_step(
        {"train.freeze": "unet", "train.weight_decay": 0.1, "train.average": 0.9}
    )
    for collection in ("params", "batch_stats"):
        assert_trees_close(
            after["variables"][collection]["unet"], before["variables"][collection]["unet"]
        )
    classifiers = [
        jax.tree.leaves(x["variables"]["params"]["classifier"])[1] for x in (before, after)
    ]
    assert not np.allclose(*classifiers)
    assert_trees_close(after["average"], after["variables"], 1e-6)


def test_bfloat16_keeps_a_float32_state():
    _, exact, exact_loss = one_step()
    _, rounded, rounded_loss = one_step({"model.dtype": "bfloat16", "model.remat": True})
    assert jax.tree.map(lambda x: x.dtype, rounded) == jax.tree.map(lambda x: x.dtype, exact)
    assert rounded_loss != exact_loss and rounded_loss == pytest.approx(exact_loss, rel=0.05)


@pytest.mark.parametrize(("platform", "kernels"), [("tpu", "tpu"), ("cuda", "plain")])
def test_the_step_lowers_for_accelerators(platform, kernels):
    settings = {
        "model.dtype": "bfloat16",
        "model.convolution": kernels,  # which "auto" takes there; here it sees CPU devices
        "model.remat": True,
        "train.accumulate": 2,
        "model.depth": 2,
    }
    learner = Learner.from_config(get_config("olsen:segment_8", settings))
    batch = jax.tree.map(lambda x: x.reshape(4, 2, *x.shape[1:]), random_batch(learner, 8))
    controls = Controls(np.zeros(1, np.float32), np.uint32(0), Normalization.identity(2).arrays())
    step = functools.partial(train_step, learner, Mesh(8, 4, 1, 4, 1))
    step = jax.jit(map_steps(functools.partial(take_steps, step)), donate_argnums=0)
    arguments = state_shapes(learner), batch, controls, np.arange(2), np.zeros((4, 2), np.int32)
    program = jax.export.export(step, platforms=[platform])(*arguments).mlir_module()
    assert "stablehlo.convolution" in program and "all_reduce" in program and "xbf16" in program
    assert "callback" not in program and "stablehlo.send" not in program
