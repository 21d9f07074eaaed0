"""Zhai et al. 2020: a CNN or an LSTM that scores the middle epoch of a window.

Given a longer run of epochs, both score every epoch that has a whole window around it.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from stagejax.models.convolution import convolve
from stagejax.models.layers import Convolution, Dense, weights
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
        x = inputs.reshape(*inputs.shape[:2], 1, -1)
        for i in range(self.depth):
            x = Convolution(self.width, (self.kernel, 1), options, name=f"convolution_{i}")(x)
            x = drop(nn.relu(_unpadded(x, self.kernel)))
        length = self.window - self.depth * (self.kernel - 1)
        return SlidingDense(self.classes, length, options, name="classifier")(x)


def _unpadded(x: jax.Array, kernel: int) -> jax.Array:
    """The outputs of a convolution with same padding that saw none of the padding."""
    return x[:, (kernel - 1) // 2 : x.shape[1] - kernel // 2]


class SlidingDense(nn.Module):
    """A dense layer on every flattened stretch of `length` epochs, which is a convolution."""

    features: int
    length: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, epochs, _, channels = x.shape
        kernel, bias = weights(self, self.length * channels, self.features)
        x = x.astype(jnp.float32)
        if epochs == self.length:
            return (x.reshape(batch, -1) @ kernel + bias)[:, None]
        kernel = kernel.reshape(self.length, 1, channels, self.features)
        y = convolve([x], kernel, bias, method=self.options.convolution)
        return _unpadded(y, self.length)[:, :, 0]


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
        return Dense(self.classes, name="classifier")(x[-1].reshape(batch, epochs, -1))
