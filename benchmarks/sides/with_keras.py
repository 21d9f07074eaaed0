"""The baseline's process: the twins in Keras on TensorFlow, with oneDNN and without XLA.

Steps are called as graph functions on ready tensors, which is quicker than `fit` or `predict`.
"""

import json
import pathlib
import sys

# TensorFlow would import JAX if it found it, which a Keras user need not have installed.
sys.modules["jax"] = None

import keras  # noqa: E402
import numpy as np  # noqa: E402
import tensorflow as tf  # noqa: E402

from benchmarks.turns import serve  # noqa: E402
from tests.models.twins import TWINS  # noqa: E402

_SEGMENT = (1024, 30, 64, 2)


def bench(job: str) -> None:
    """Takes its turns at a job of `networks.describe`."""
    case, rng = json.loads(job), np.random.default_rng(0)

    def inputs(examples: int) -> tf.Tensor:
        return tf.constant(rng.standard_normal((examples, *case["shape"]), np.float32))

    model = TWINS[case["name"]](tuple(case["shape"]), case["classes"], **case["settings"])
    loss = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    model.compile(case["optimizer"], loss, jit_compile=False)
    labels = rng.integers(case["classes"], size=(case["batch_size"], model.output_shape[1]))
    batch, step = (inputs(case["batch_size"]), tf.constant(labels)), tf.function(model.train_step)
    x, forward = inputs(case["examples"]), tf.function(model)
    works = {"train": lambda: step(batch)["loss"].numpy(), "predict": lambda: forward(x).numpy()}
    serve(works, parameters=sum(int(np.prod(weight.shape)) for weight in model.trainable_weights))


def save(weights: str) -> None:
    TWINS["unet"](_SEGMENT, 4).save_weights(weights)


def predict(weights: str, edf: str, out: str) -> None:
    """Olsen's whole job: an EDF of up to 1,024 epochs to a table of stage probabilities."""
    import edfio

    from benchmarks.frontend import baseline_inputs

    signals = edfio.read_edf(edf).signals
    axes = [signal for signal in signals if signal.label.lower().startswith("acc")]
    (ppg,) = (signal for signal in signals if signal not in axes)
    acc = np.stack([axis.data for axis in axes], 1)
    night = baseline_inputs(ppg.data, ppg.sampling_frequency, acc, axes[0].sampling_frequency)
    segment = np.zeros((1, *_SEGMENT), np.float32)
    segment[0, : len(night)] = night

    model = TWINS["unet"](_SEGMENT, 4)
    model.load_weights(weights)
    probabilities = tf.nn.softmax(tf.function(model)(segment))[0, : len(night)].numpy()
    table = np.column_stack([30 * np.arange(len(night)), probabilities.argmax(1), probabilities])
    np.savetxt(pathlib.Path(out), table, "%g", ",")


if __name__ == "__main__":
    command = {"save": save, "predict": predict}.get(sys.argv[1])
    command(*sys.argv[2:]) if command else bench(sys.argv[1])
