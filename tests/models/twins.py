"""The papers' networks in plain Keras: oracles for the tests, and the benchmarks' baselines.

Each takes the shape of one example, `(epoch, step, bin, channel)`, and returns logits. Layers are
named after the path of the matching stagejax module, with dots.
"""

import functools
import operator

import keras
import numpy as np
from keras import layers


def _padding(size, at_least=1):
    extra = max(1 << (size - 1).bit_length(), at_least) - size
    return extra // 2, extra - extra // 2


def unet(shape, classes, width=16, kernel=16, depth=10):
    epochs, steps, bins, channels = shape
    padding = _padding(epochs * steps, 2**depth), _padding(bins)
    widths = [int(width * 2 ** (level / 3)) for level in range(depth + 1)]

    def block(x, features, name):
        size = min(kernel, x.shape[1]), min(3, x.shape[2])
        x = layers.Conv2D(
            features, size, padding="same", activation="gelu", name=f"unet.{name}.convolution"
        )(x)
        return layers.BatchNormalization(name=f"unet.{name}.norm")(x)

    inputs = keras.Input(shape)
    x = layers.ZeroPadding2D(padding)(layers.Reshape((epochs * steps, bins, channels))(inputs))
    skips = []
    for m in range(depth):
        x = block(x, widths[m], f"encoder_{m}")
        stride = (2, 2) if x.shape[2] > 1 else (2, 1)
        skips.append((x, stride))
        x = layers.Conv2D(widths[m + 1], stride, stride, name=f"unet.down_{m}")(x)
        x = layers.BatchNormalization(name=f"unet.down_{m}.norm")(x)
    x = block(x, widths[depth], "bottom")
    for m in reversed(range(depth)):
        skip, stride = skips[m]
        x = layers.Conv2DTranspose(widths[m], stride, stride, name=f"unet.up_{m}")(x)
        x = layers.BatchNormalization(name=f"unet.up_{m}.norm")(x)
        x = block(layers.Concatenate()([skip, x]), widths[m], f"decoder_{m}")
    x = layers.Reshape((epochs * steps, bins * width))(layers.Cropping2D(padding)(x))
    x = layers.Dense(width, "gelu", name="classifier.steps")(x)
    x = layers.AveragePooling1D(steps)(x)
    x = layers.Dense(classes, "gelu", name="classifier.epochs")(x)
    return keras.Model(inputs, layers.Dense(classes, name="classifier.logits")(x))


def cnn_gru(shape, classes, width=64):
    epochs, steps, bins, channels = shape
    inputs = keras.Input(shape)
    # TimeDistributed would unroll the epochs and keep batch statistics for each of them.
    x = keras.ops.reshape(inputs, (-1, steps, 1, bins * channels))
    plan = [(1, 21, 5), (1, 21, 1), (2, 5, 1), (2, 5, 1), (4, 5, 1), (4, 5, 1)]
    for i, (factor, size, stride) in enumerate(plan):
        # As a Conv1D, the kernel of 21 gets oneDNN's reference gradient, which takes minutes.
        name = f"cnn.layer_{i}.convolution"
        x = layers.Conv2D(factor * width, (size, 1), (stride, 1), "same", name=name)(x)
        x = layers.ReLU()(layers.BatchNormalization(name=f"cnn.layer_{i}.norm")(x))
        if i in (1, 3):
            x = layers.MaxPooling2D((2, 1))(x)
    x = keras.ops.reshape(layers.GlobalAveragePooling2D()(x), (-1, epochs, 4 * width))
    gru = layers.GRU(4 * width, return_sequences=True, dropout=0.3, recurrent_dropout=0.5)
    x = layers.Bidirectional(gru, name="gru")(layers.GaussianDropout(0.3)(x))
    return keras.Model(inputs, layers.Dense(classes, name="classifier")(x))


def sleep_ppg_net(shape, classes, width=16, kernel=7, depth=2):
    epochs, steps, bins, channels = shape
    inputs = keras.Input(shape)
    x = layers.Reshape((epochs * steps, bins * channels))(inputs)
    for i, factor in enumerate([1, 1, 2, 2, 4, 4, 8, 16]):
        block = f"features.block_{i}"
        shortcut = layers.Conv1D(factor * width, 1, name=f"{block}.shortcut")(x)
        for j in range(3):
            x = layers.Conv1D(factor * width, 3, padding="same", name=f"{block}.convolution_{j}")(x)
            x = layers.LeakyReLU(0.3)(layers.BatchNormalization(name=f"{block}.norm_{j}")(x))
        x = layers.MaxPooling1D(2)(layers.Add()([x, shortcut]))
    x = layers.Reshape((epochs, -1))(x)
    x = layers.LeakyReLU(0.3)(layers.Dense(8 * width, name="features.dense")(x))
    for i in range(depth):
        shortcut = x
        for j in range(6):
            name = f"temporal_{i}.convolution_{j}"
            x = layers.Conv1D(8 * width, kernel, padding="same", dilation_rate=2**j, name=name)(x)
            x = layers.Dropout(0.2)(layers.LeakyReLU(0.3)(x))
        x = layers.Add()([x, shortcut])
    return keras.Model(inputs, layers.Dense(classes, name="classifier")(x))


def window_cnn(shape, classes, width=64, kernel=2, depth=1):
    """One window in, its middle epoch's logits out."""
    inputs = keras.Input(shape)
    x = layers.Reshape((shape[0], -1))(inputs)
    for i in range(depth):
        x = layers.Conv1D(width, kernel, activation="relu", name=f"convolution_{i}")(x)
    x = layers.Dense(classes, name="classifier")(layers.Flatten()(x))
    return keras.Model(inputs, layers.Reshape((1, classes))(x))


def window_lstm(shape, classes, width=32, depth=1):
    """One window in, its middle epoch's logits out."""
    inputs = keras.Input(shape)
    x = layers.Reshape((shape[0], -1))(inputs)
    for i in range(depth):
        x = layers.LSTM(width, return_sequences=i < depth - 1, name=f"lstm_{i}")(x)
    x = layers.Dense(classes, name="classifier")(x)
    return keras.Model(inputs, layers.Reshape((1, classes))(x))


TWINS = {twin.__name__: twin for twin in (unet, cnn_gru, sleep_ppg_net, window_cnn, window_lstm)}


def load_variables(twin, variables):
    """Gives the twin a stagejax network's variables, and returns how many values it took."""

    def find(collection, name):
        return functools.reduce(operator.getitem, name.split("."), variables[collection])

    for layer in twin.layers:
        if not layer.weights:
            continue
        own = find("params", layer.name)
        if isinstance(layer, layers.BatchNormalization):
            statistics = find("batch_stats", layer.name)
            values = [own["scale"], own["bias"], statistics["mean"], statistics["var"]]
        elif isinstance(layer, layers.Bidirectional):
            biases = np.concatenate([own["bias"], own["recurrent_bias"]], 1)
            values = [
                a[i] for i in (0, 1) for a in (own["kernel"], own["recurrent_kernel"], biases)
            ]
        elif isinstance(layer, layers.LSTM):
            values = [own["kernel"], own["recurrent_kernel"], own["bias"]]
        elif isinstance(layer, layers.Conv2DTranspose):
            values = [own["kernel"].swapaxes(2, 3), own["bias"]]
        else:
            values = [own["kernel"].reshape(layer.kernel.shape), own["bias"]]
        layer.set_weights(values)
    return twin.count_params()
