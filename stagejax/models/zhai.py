"""Zhai et al. 2020: a CNN or an LSTM that scores the middle epoch of a window.

Given a longer run of epochs, both score every epoch that has a whole window around it.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from stagejax.models.convolution import convolve, phases
from stagejax.models.layers import GLOROT, Dense, weights
from stagejax.models.network import Network
from stagejax.models.options import Options
from stagejax.models.recurrent import LSTM


class WindowNetwork(Network):
    """The paper has no dropout; here it follows each of the `depth` layers."""

    window: int = 101
    depth: int = 1
    dropout: float = 0.0

    def __post_init__(self) -> None:
        self._require("window", self.window % 2 == 1, "an odd number, so that it has a middle")
        super().__post_init__()

    @property
    def context(self) -> int:
        return self.window // 2


class WindowCnn(WindowNetwork):
    """Unpadded convolutions with ReLU, flatten, dense.

    Without padding a layer's outputs do not depend on the window they are seen in, so each is
    computed once for the whole run.
    """

    width: int = 64
    kernel: int = 2

    def __post_init__(self) -> None:
        used = self.depth * (self.kernel - 1)
        self._require("window", self.window > used, f"more than depth x (kernel - 1) = {used}")
        super().__post_init__()

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        options = self.options(train)
        drop = nn.Dropout(self.dropout, deterministic=not train)
        x = inputs.reshape(*inputs.shape[:2], -1)
        names = (f"convolution_{i}" for i in range(self.depth))
        layers = [Layer(self.width, self.kernel, self.dtype, name=name) for name in names]
        used = self.depth * (self.kernel - 1)

        def stack(x: jax.Array) -> jax.Array:
            for layer in layers:
                x = drop(layer(x))
            return x

        if train and self._gains_from_phases:
            # Halves of the batch run side by side, where one small product would leave a core idle.
            epochs, parts = x.shape[1] - used, jnp.array_split(x, min(len(x), 2))
            parts = [stack(phases.split(part, epochs, self.depth)) for part in parts]
            x = jnp.concatenate([phases.join(part, epochs) for part in parts])
        else:
            x = stack(x)
        return SlidingDense(self.classes, self.window - used, options, name="classifier")(x)

    @property
    def _gains_from_phases(self) -> bool:
        on_cpu = self.convolution == "auto" and jax.default_backend() == "cpu"
        suits = self.depth > 1 and self.kernel in phases.TAPS and self.dtype == "float32"
        return suits and (on_cpu or self.convolution == "tuned")


class Layer(nn.Module):
    """An unpadded convolution and ReLU, of `[batch, epoch, channel]` or of a map in phases."""

    features: int
    kernel: int
    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel, bias = weights(self, self.kernel, 1, x.shape[-1], self.features, initializer=GLOROT)
        if x.ndim == 4:
            return nn.relu(phases.correlate(x, kernel[:, 0]) + bias)
        batch, epochs = len(x), x.shape[1] - self.kernel + 1
        matrix, x = kernel.reshape(-1, self.features).astype(self.dtype), x.astype(self.dtype)
        patches = jnp.stack([x[:, i : i + epochs] for i in range(self.kernel)], 2)
        y = patches.reshape(-1, len(matrix)) @ matrix + bias.astype(self.dtype)
        return nn.relu(y).reshape(batch, epochs, -1)


class SlidingDense(nn.Module):
    """A dense layer on every flattened stretch of `length` epochs, which is a convolution."""

    features: int
    length: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, epochs, channels = x.shape
        kernel, bias = weights(self, self.length * channels, self.features, initializer=GLOROT)
        x = x.astype(jnp.float32)
        if epochs == self.length:
            # Held transposed, the kernel gets its gradient from XLA's fast product.
            rows = jax.lax.optimization_barrier(kernel.T)
            return (x.reshape(batch, -1) @ rows.T + bias)[:, None]
        kernel = kernel.reshape(self.length, 1, channels, self.features)
        y = convolve([x[:, :, None]], kernel, bias, method=self.options.convolution)
        return y[:, (self.length - 1) // 2 : epochs - self.length // 2, 0]


class WindowLstm(WindowNetwork):
    """Stacked LSTMs, the last state, dense.

    Each window starts from a zero state, so windows share no states. They run side by side.
    """

    width: int = 32

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        options = self.options(train)
        drop = nn.Dropout(self.dropout, deterministic=not train)
        batch, epochs = len(inputs), inputs.shape[1] - 2 * self.context
        windows = inputs[:, np.arange(self.window)[:, None] + np.arange(epochs)]
        x = windows.swapaxes(0, 1).reshape(self.window, batch * epochs, -1)
        for i in range(self.depth):
            x = drop(options.recomputed(LSTM)(self.width, options, name=f"lstm_{i}")(x))
        return Dense(self.classes, initializer=GLOROT, name="classifier")(
            x[-1].reshape(batch, epochs, -1)
        )
