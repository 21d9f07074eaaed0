"""Two small networks without batch statistics, for few nights of slow signals."""

import flax.linen as nn
import jax

from stagejax.models.activations import gelu
from stagejax.models.layers import Convolution, Dense
from stagejax.models.network import Network
from stagejax.models.options import Options
from stagejax.models.recurrent import BidirectionalGRU


class Stem(nn.Module):
    """Two convolutions over steps, then each epoch's mean: `[batch, epoch, channel]`."""

    width: int
    options: Options

    @nn.compact
    def __call__(self, inputs: jax.Array) -> jax.Array:
        batch, epochs, steps = inputs.shape[:3]
        x = inputs.reshape(batch, epochs * steps, 1, -1)
        for layer in range(2):
            x = gelu(Convolution(self.width, (3, 1), self.options, name=f"convolution_{layer}")(x))
        return x.reshape(batch, epochs, steps, self.width).mean(2)


class DilatedNet(Network):
    """`depth` residual convolutions over epochs, dilated by 1, 2, 4 and so on."""

    width: int = 32
    kernel: int = 5
    depth: int = 6
    dropout: float = 0.2

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        options = self.options(train)
        drop = nn.Dropout(self.dropout, deterministic=not train)
        x = Stem(self.width, options, name="stem")(inputs)[:, :, None]
        for layer in range(self.depth):
            convolution = Convolution(
                self.width, (self.kernel, 1), options, 2**layer, name=f"dilated_{layer}"
            )
            # Without normalisation, the scale keeps the sum's variance from doubling every layer.
            x = x + drop(gelu(convolution(x))) * self.depth**-0.5
        return Dense(self.classes, name="classifier")(drop(x[:, :, 0]))


class RecurrentNet(Network):
    """`depth` bidirectional GRUs over epochs, of `width` cells a direction."""

    width: int = 32
    depth: int = 1
    dropout: float = 0.2

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        options = self.options(train)
        drop = nn.Dropout(self.dropout, deterministic=not train)
        x = Stem(self.width, options, name="stem")(inputs)
        for layer in range(self.depth):
            x = BidirectionalGRU(self.width, options, name=f"gru_{layer}")(drop(x))
        return Dense(self.classes, name="classifier")(drop(x))
