import functools
from unittest.mock import Mock

import jax
import numpy as np
import pytest
from flax import traverse_util
from flax.errors import ScopeParamShapeError

from stagejax.errors import InputError
from stagejax.kernels.cpu import phases
from stagejax.models import MODELS, build_model
from tests.models.arrays import assert_close, draw, draw_variables

# Settings, and the shape of an epoch.
SMALL = {
    "unet": ({"width": 3, "depth": 1, "kernel": 4}, (4, 2, 2)),
    "cnn_gru": ({"width": 1}, (20, 1, 1)),
    "sleep_ppg_net": ({"width": 1, "depth": 1}, (256, 1, 1)),
    "window_cnn": ({"window": 5, "width": 3}, (1, 1, 2)),
    "window_lstm": ({"window": 5, "width": 3}, (1, 1, 2)),
}


def small(name, classes=4, axis_name=None, **changes):
    settings, shape = SMALL[name]
    model = build_model(
        {"name": name, **settings, **changes},
        classes=classes,
        segment_epochs=6,
        axis_name=axis_name,
    )
    inputs = draw(4, 6 + 2 * model.context, *shape)
    return model, draw_variables(model, inputs), inputs


def train(model, variables, inputs, seed=0):
    rngs = {"dropout": jax.random.key(seed)}
    return model.apply(variables, inputs, train=True, rngs=rngs, mutable=["batch_stats"])


def gradients(model, variables, inputs):
    def objective(params):
        logits, statistics = train(model, {**variables, "params": params}, inputs)
        return (logits**2).sum(), statistics

    return jax.grad(objective, has_aux=True)(variables["params"])


def count(tree):
    return sum(leaf.size for leaf in jax.tree.leaves(tree))


@pytest.mark.parametrize(
    ("epochs", "bins", "depth", "trainable", "total"),
    [(1024, 64, None, 3_262_014, 3_267_074), (512, 32, 9, 2_021_032, 2_024_936)],
)
def test_olsens_parameter_counts(epochs, bins, depth, trainable, total):
    model = build_model({"name": "unet", "depth": depth}, classes=4, segment_epochs=epochs)
    inputs = jax.ShapeDtypeStruct((1, epochs, 30, bins, 2), np.float32)
    variables = jax.eval_shape(model.init, jax.random.key(0), inputs)
    assert (count(variables["params"]), count(variables)) == (trainable, total)


def test_initial_weights_are_kaiming_normal():
    model, _, inputs = small("unet", width=32)
    block = jax.jit(model.init)(jax.random.key(0), inputs)["params"]["unet"]["decoder_0"]
    kernel = np.asarray(block["convolution"]["kernel"])
    assert kernel.std() == pytest.approx((2 / (4 * 2 * 64)) ** 0.5, rel=0.03)
    assert np.abs(kernel).max() > 3 * kernel.std()  # Not truncated, and not uniform.
    assert not block["convolution"]["bias"].any()


@pytest.mark.parametrize("name", SMALL)
def test_only_the_classifier_depends_on_the_classes(name):
    two, five = (jax.tree.map(np.shape, small(name, classes)[1]["params"]) for classes in (2, 5))
    assert [key for key in two if two[key] != five[key]] == ["classifier"]


@pytest.mark.parametrize("name", SMALL)
def test_the_weights_run_on_any_number_of_epochs(name):
    model, variables, inputs = small(name)
    for epochs in (1, 37):
        x = draw(2, epochs + 2 * model.context, *inputs.shape[2:])
        assert jax.eval_shape(model.apply, variables, x).shape == (2, epochs, 4)


@pytest.mark.parametrize("kernels", ["tpu", "plain"])
@pytest.mark.parametrize("name", SMALL)
def test_bfloat16_training_lowers_for_accelerators_and_keeps_float32_state(name, kernels):
    model, variables, inputs = small(name, dtype="bfloat16", remat=True, convolution=kernels)
    step = jax.jit(functools.partial(gradients, model))
    exported = jax.export.export(step, platforms=["tpu", "cuda"])(variables, inputs)
    assert "xbf16>" in exported.mlir_module()
    assert "custom_call" not in exported.mlir_module()
    assert {aval.dtype for aval in exported.out_avals} == {np.dtype(np.float32)}


def test_bfloat16_logits_are_near_the_float32_ones():
    (full, variables, inputs), half = small("unet"), small("unet", dtype="bfloat16")[0]
    logits = [jax.jit(model.apply)(variables, inputs) for model in (half, full)]
    assert_close(*logits, 0.03)
    assert not np.array_equal(*logits)


def test_sharded_batches_and_remat_give_the_same_gradients_and_statistics():
    model, variables, inputs = small("unet")
    expected = jax.jit(functools.partial(gradients, model))(variables, inputs)
    shared = small("unet", axis_name="devices", remat=True)[0]

    def shard(inputs):
        own, statistics = gradients(shared, variables, inputs)
        return jax.lax.psum(own, "devices"), statistics

    mapped = jax.jit(jax.vmap(shard, axis_name="devices", out_axes=None))
    assert_close(mapped(inputs.reshape(2, 2, *inputs.shape[1:])), expected, 1e-4)


def test_remat_saves_less_for_the_backward_pass():
    def saved(remat):
        model, variables, inputs = small("unet", remat=remat)
        back = jax.eval_shape(
            lambda x: jax.vjp(lambda x: train(model, variables, x)[0], x)[1], inputs
        )
        return count(back)

    assert saved(True) < 0.8 * saved(False)


@pytest.mark.parametrize("name", SMALL)
def test_dropout_draws_random_numbers_only_in_training_and_if_asked(name):
    def is_random(dropout, train):
        model, variables, inputs = small(name, dropout=dropout)
        apply = functools.partial(model.apply, train=train, mutable=["batch_stats"])
        traced = jax.make_jaxpr(apply)(variables, inputs, rngs={"dropout": jax.random.key(0)})
        return "random_bits" in str(traced)

    assert [is_random(0.2, True), is_random(0.2, False), is_random(0.0, True)] == [
        True,
        False,
        False,
    ]


def test_activations_have_readable_names_and_map_shapes():
    model, variables, inputs = small("unet")
    capture = functools.partial(model.apply, capture_intermediates=True)
    found = traverse_util.flatten_dict(
        jax.eval_shape(capture, variables, inputs)[1]["intermediates"], sep="/"
    )
    shapes = {
        "conformation": (4, 32, 2, 2),
        "unet/down_0": (4, 16, 1, 3),
        "unet/up_0": (4, 32, 2, 3),
    }
    assert {name: found[f"{name}/__call__"][0].shape for name in shapes} == shapes


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "resnet"}, f"model.name.*{', '.join(MODELS)}"),
        ({"name": "unet", "convolution": "fast"}, "model.convolution.*auto, cpu, tpu, plain"),
        ({"name": "unet", "dtype": "float16"}, "model.dtype"),
        ({"name": "unet", "depth": 0}, "model.depth"),
        ({"name": "unet", "dropout": 1.0}, "model.dropout"),
        ({"name": "window_lstm", "window": 20}, "model.window.*odd"),
        ({"name": "window_cnn", "window": 7, "depth": 2, "kernel": 5}, "model.window.* = 8"),
        ({"name": "cnn_gru"}, "16 steps.*have 6"),
        ({"name": "sleep_ppg_net"}, "multiple of 256 steps.*not 6"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        model = build_model(settings, classes=4, segment_epochs=2)
        jax.eval_shape(model.init, jax.random.key(0), draw(1, 2, 6, 1, 1))


@pytest.mark.parametrize(("kernel", "window"), [(3, 9), (4, 11), (5, 13), (5, 21)])
def test_a_deep_window_cnn_trains_in_phases_as_it_does_plainly(kernel, window, monkeypatch):
    settings = {"depth": 3, "width": 6, "kernel": kernel, "window": window}
    cpu, variables, inputs = small("window_cnn", convolution="cpu", **settings)
    plain = small("window_cnn", convolution="plain", **settings)[0]
    monkeypatch.setattr(phases, "split", split := Mock(wraps=phases.split))

    def run(model):
        return jax.jit(lambda *a: (train(model, *a)[0], gradients(model, *a)[0]))(variables, inputs)

    assert_close(run(cpu), run(plain))
    assert split.called


def test_weights_of_another_shape_are_refused():
    model, _, inputs = small("unet")
    with pytest.raises(ScopeParamShapeError, match="unet/encoder_0/convolution"):
        jax.eval_shape(model.apply, small("unet", kernel=2)[1], inputs)


@pytest.mark.parametrize(("name", "width"), [("sleep_ppg_net", 4), ("window_cnn", 64)])
def test_an_untrained_network_is_not_wildly_confident(name, width):
    """From Kaiming's weights, SleepPPG-Net's unnormalised shortcuts gave a loss above 10."""
    model, _, inputs = small(name, width=width)
    variables = jax.jit(model.init)(jax.random.key(0, impl="rbg"), inputs)
    logits, _ = jax.jit(functools.partial(train, model))(variables, inputs)
    assert -jax.nn.log_softmax(logits).mean() < 2.5 * np.log(4)
