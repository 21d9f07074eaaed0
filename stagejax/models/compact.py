"""Two small networks without batch statistics, for few nights of slow signals."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from stagejax.models.layers import Dense
from stagejax.models.network import Network
from stagejax.models.recurrent import BidirectionalGRU


class Stem(nn.Module):
    """Sums each epoch's steps up as `[batch, epoch, channel]`."""

    width: int
    dtype: str

    @nn.compact
    def __call__(self, inputs: jax.Array) -> jax.Array:
        x = inputs.reshape(*inputs.shape[:3], -1)
        detected = nn.relu(Dense(self.width, self.dtype, name="steps")(x))
        means = jnp.concatenate([detected.mean(2), x.mean(2)], axis=-1)
        return Dense(self.width, self.dtype, name="epochs")(means)


class DilatedConvolution(nn.Module):
    """Over `[batch, epoch, channel]`, with taps `dilation` epochs apart.

    A far tap reads the mean of its neighbourhood, not one epoch: the hour before matters as a
    whole, and with few nights single epochs only give the network something to memorise.
    """

    kernel: int
    dilation: int
    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, epochs, width = x.shape
        pool = max(1, self.dilation // 2)
        gap = self.dilation // pool
        x = jnp.pad(x, [(0, 0), (0, -epochs % pool), (0, 0)])
        x = x.reshape(batch, -1, pool, width).mean(2)
        length, reach = x.shape[1], (self.kernel - 1) * gap
        x = jnp.pad(x, [(0, 0), (reach // 2, reach - reach // 2), (0, 0)])
        taps = jnp.concatenate([x[:, i * gap :][:, :length] for i in range(self.kernel)], axis=-1)
        x = nn.relu(Dense(width, self.dtype, name="taps")(taps))
        return jax.image.resize(x, (batch, length * pool, width), "linear")[:, :epochs]


class Tower(nn.Module):
    """`depth` residual convolutions over epochs, dilated by 1, 2, 4 and so on.

    Half of each layer's input channels are taken relative to their mean over the segment, which
    removes much of what differs between people.
    """

    width: int
    kernel: int
    depth: int
    dropout: float
    dtype: str
    train: bool

    @nn.compact
    def __call__(self, inputs: jax.Array) -> jax.Array:
        drop = nn.Dropout(self.dropout, broadcast_dims=(1,), deterministic=not self.train)
        recorded = (inputs != 0).any(axis=(2, 3, 4))[..., None]
        relative = jnp.arange(self.width) < self.width // 2
        x = Stem(self.width, self.dtype, name="stem")(inputs)
        for layer in range(self.depth):
            mean = (x * recorded).sum(1, keepdims=True) / (recorded.sum(1, keepdims=True) + 1)
            convolve = DilatedConvolution(
                self.kernel, 2**layer, self.dtype, name=f"dilated_{layer}"
            )
            # Without normalisation, the scale keeps the sum's variance from doubling every layer.
            x = x + drop(convolve((x - mean * relative) * recorded)) * self.depth**-0.5
        return drop(x) / 4  # so that the logits start small


class DilatedNet(Network):
    """An ensemble in one network: `towers` that share no weights, their probabilities averaged.

    In training they take turns at the epochs, so each has to be right by itself. Every module's
    weights and outputs have the towers as their first axis.
    """

    width: int = 32
    kernel: int = 3
    depth: int = 8
    dropout: float = 0.1
    towers: int = 1

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        own: dict = {
            "variable_axes": {"params": 0},
            "split_rngs": {"params": True, "dropout": True},
        }
        towers = nn.vmap(Tower, in_axes=None, axis_size=self.towers, **own)
        sizes = self.width, self.kernel, self.depth, self.dropout
        x = towers(*sizes, self.dtype, train, name="towers")(inputs)
        logs = nn.log_softmax(nn.vmap(Dense, **own)(self.classes, name="classifier")(x))
        if train:
            turn = jnp.arange(inputs.shape[1]) % self.towers == jnp.arange(self.towers)[:, None]
            return (logs * turn[:, None, :, None]).sum(0)
        return nn.logsumexp(logs, axis=0)


class RecurrentNet(Network):
    """`depth` bidirectional GRUs over epochs, of `width` cells a direction."""

    width: int = 32
    depth: int = 1
    dropout: float = 0.1

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        options = self.options(train)
        drop = nn.Dropout(self.dropout, broadcast_dims=(1,), deterministic=not train)
        x = Stem(self.width, self.dtype, name="stem")(inputs)
        for layer in range(self.depth):
            x = BidirectionalGRU(self.width, options, name=f"gru_{layer}")(drop(x))
        return Dense(self.classes, name="classifier")(drop(x))
