import jax
import numpy as np
import pytest
import tensorflow as tf

from stagejax.models import build_model
from tests.models.arrays import assert_close, draw, draw_variables
from tests.models.twins import TWINS, load_variables


def pair(name, shape, **settings):
    """A network, its variables, inputs, and the twin with the same weights."""
    model = build_model({"name": name, **settings}, classes=4, segment_epochs=shape[0])
    inputs = draw(3, shape[0] + 2 * model.context, *shape[1:])
    variables = draw_variables(model, inputs)
    window = settings.pop("window", shape[0])
    twin = TWINS[name]((window, *shape[1:]), 4, **settings)
    assert load_variables(twin, variables) == sum(a.size for a in jax.tree.leaves(variables))
    return model, variables, inputs, twin


@pytest.mark.parametrize(
    ("name", "shape", "settings"),
    [
        ("unet", (3, 30, 7, 2), {"width": 4, "depth": 5}),  # Padded bins; kernels get clipped.
        ("unet", (11, 3, 1, 5), {"width": 5, "depth": 2, "kernel": 5}),
        ("unet", (1, 3, 2, 1), {"width": 3, "depth": 3}),  # Shorter than 2 ** depth.
        ("cnn_gru", (5, 1920, 1, 1), {"width": 3}),
        ("cnn_gru", (2, 67, 2, 1), {"width": 2}),  # The stride and the pools leave remainders.
        ("sleep_ppg_net", (5, 1024, 1, 1), {"width": 2}),
    ],
)
def test_logits_equal_the_keras_twins(name, shape, settings):
    model, variables, inputs, twin = pair(name, shape, **settings)
    assert_close(jax.jit(model.apply)(variables, inputs), twin(inputs).numpy(), 1e-4)


@pytest.mark.parametrize("epochs", [1, 13])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("window_cnn", {"window": 101}),
        ("window_cnn", {"window": 21, "depth": 3, "kernel": 5, "width": 8}),
        ("window_lstm", {"window": 21}),
        ("window_lstm", {"window": 7, "depth": 3, "width": 5}),
    ],
)
def test_a_run_of_epochs_equals_the_twin_on_each_window(name, settings, epochs):
    model, variables, inputs, twin = pair(name, (epochs, 1, 1, 9), **settings)
    windows = np.stack([inputs[:, i : i + settings["window"]] for i in range(epochs)], 1)
    expected = twin(windows.reshape(-1, *windows.shape[2:])).numpy().reshape(3, epochs, 4)
    assert_close(jax.jit(model.apply)(variables, inputs), expected, 1e-4)


@pytest.mark.parametrize(
    ("name", "shape", "settings"),
    [
        ("unet", (4, 30, 8, 2), {"width": 4, "depth": 2}),
        ("window_lstm", (1, 1, 1, 3), {"window": 7, "depth": 2, "width": 5}),
    ],
)
def test_hand_written_gradients_and_the_statistics_equal_the_twins(name, shape, settings):
    model, variables, inputs, twin = pair(name, shape, **settings)
    target = draw(3, shape[0], 4)

    def objective(params, inputs):
        logits, new = model.apply(
            {**variables, "params": params}, inputs, train=True, mutable=["batch_stats"]
        )
        return (logits * target).sum(), (logits, new)

    differentiate = jax.jit(jax.grad(objective, (0, 1), has_aux=True))
    (gradients, saliency), (logits, statistics) = differentiate(variables["params"], inputs)

    with tf.GradientTape() as tape:
        tape.watch(x := tf.constant(inputs))
        expected = twin(x, training=True)
        value = tf.reduce_sum(expected * target)
    *expected_gradients, expected_saliency = tape.gradient(value, [*twin.trainable_weights, x])
    expected_statistics = [a.numpy() for a in twin.non_trainable_weights]

    # Loading our results into the twin puts them in its order and layout.
    load_variables(twin, jax.device_get({"params": gradients, **statistics}))
    assert_close((logits, saliency), (expected.numpy(), expected_saliency.numpy()), 1e-4)
    assert_close([a.numpy() for a in twin.non_trainable_weights], expected_statistics)
    for weight, gradient in zip(twin.trainable_weights, expected_gradients, strict=True):
        np.testing.assert_allclose(weight.numpy(), gradient, rtol=1e-3, atol=1e-4)
