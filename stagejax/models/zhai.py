"""Zhai et al. 2020: a CNN or an LSTM that scores the middle epoch of a window.

Given a longer run of epochs, both score every epoch that has a whole window around it.
"""

import flax.linen as nn
import jax
import numpy as np

from stagejax.models.layers import GLOROT, Dense
from stagejax.models.network import Network
from stagejax.models.recurrent import LSTM
from stagejax.models.window_layers import SlidingDense, UnpaddedConvolution, in_turn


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
        layers = [UnpaddedConvolution(self.width, self.kernel, options, name=n) for n in names]
        x = in_turn(layers, drop, x)
        left = self.window - self.depth * (self.kernel - 1)
        return SlidingDense(self.classes, left, options, name="classifier")(x)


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
