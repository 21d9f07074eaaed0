"""Olsen et al. 2023: conformation, U-Net and segment classifier."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from stagejax.models.layers import (
    BatchNorm,
    Convolution,
    Dense,
    Downsample,
    Map,
    Options,
    StepDense,
    Upsample,
    array,
    drop_channels,
    gelu,
    most_time_shards,
)
from stagejax.models.network import Network


class OlsenNet(Network):
    """The paper's network; with one bin it is the 1-D form.

    `width`, `kernel` and `depth` are the paper's C_U, K and M. The paper has no dropout; here it
    drops whole channels after each block. To swap one of its three stages, override that method.
    """

    width: int = 16
    kernel: int = 16
    depth: int = 10
    dropout: float = 0.0

    @property
    def least_steps(self) -> int:
        return 2**self.depth

    @nn.nowrap
    def most_time_shards(self, steps: int, bins: int) -> int:
        return most_time_shards(_conformed(steps, self.least_steps), _conformed(bins))

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        _, epochs, steps, bins, _ = inputs.shape
        options = self.options(train)
        x = self.conform(inputs, options)
        features = self.extract(x, steps, options)
        return self.classify(features, epochs, steps, bins, options)

    def conform(self, inputs: jax.Array, options: Options) -> Map | jax.Array:
        """[batch, epoch, step, bin, channel] to [batch, step, bin, channel], padded evenly."""
        return Conformation(self.least_steps, name="conformation")(inputs)

    def extract(self, x: Map | jax.Array, steps: int, options: Options) -> Map | jax.Array:
        """A map to another of the same steps and bins. An epoch has `steps` of them."""
        training_steps = _conformed(self.segment_epochs * steps, self.least_steps)
        widths = tuple(int(self.width * 2 ** (m / 3)) for m in range(self.depth + 1))
        # Kernels are clipped to the maps of a training example, whatever is being scored.
        kernels = tuple(min(self.kernel, training_steps >> m) for m in range(self.depth + 1))
        return UNet(widths, kernels, self.dropout, options, name="unet")(x)

    def classify(
        self, x: Map | jax.Array, epochs: int, steps: int, bins: int, options: Options
    ) -> jax.Array:
        """The map to logits[batch, epoch, class]. The sizes are those before the padding."""
        classifier = SegmentClassifier(self.width, self.classes, options, name="classifier")
        return classifier(x, epochs, steps, bins)


def _conformed(size: int, at_least: int = 1) -> int:
    return max(1 << (size - 1).bit_length(), at_least)


class Conformation(nn.Module):
    """Joins the epochs, and pads steps and bins evenly with zeros to powers of two."""

    least_steps: int

    def __call__(self, inputs: jax.Array) -> jax.Array:
        x = jax.lax.collapse(inputs, 1, 3)
        _, steps, bins, _ = x.shape
        extra = _conformed(steps, self.least_steps) - steps, _conformed(bins) - bins
        return jnp.pad(x, ((0, 0), *((n // 2, n - n // 2) for n in extra), (0, 0)))


class UNet(nn.Module):
    """`widths` and `kernels` (in steps) have an entry for each level, the bottom included."""

    widths: tuple[int, ...]
    kernels: tuple[int, ...]
    dropout: float
    options: Options

    @nn.compact
    def __call__(self, x: Map | jax.Array) -> Map:
        widths, options, depth = self.widths, self.options, len(self.widths) - 1
        drop = nn.Dropout(self.dropout, deterministic=not options.train)
        down, up = options.recomputed(Downsample), options.recomputed(Upsample)

        def block(name: str, m: int, *parts: Map | jax.Array) -> Map:
            kernel = self.kernels[m], min(3, parts[0].shape[2])
            x = options.recomputed(Block)(widths[m], kernel, options, name=name)(*parts)
            return drop_channels(drop, x)

        skips = []
        for m in range(depth):
            x = block(f"encoder_{m}", m, x)
            skips.append(x)
            x = down(widths[m + 1], min(2, x.shape[2]), options, name=f"down_{m}")(x)
        x = block("bottom", depth, x)
        for m in reversed(range(depth)):
            x = up(widths[m], min(2, skips[m].shape[2]), options, name=f"up_{m}")(x)
            x = block(f"decoder_{m}", m, skips[m], x)
        return x


class Block(nn.Module):
    """Convolution of its arguments joined on channels, GELU, batch norm."""

    features: int
    kernel: tuple[int, int]
    options: Options

    @nn.compact
    def __call__(self, *parts: Map | jax.Array) -> Map:
        x = Convolution(self.features, self.kernel, self.options, name="convolution")(*parts)
        return BatchNorm(self.options, gelu, name="norm")(x)


class SegmentClassifier(nn.Module):
    """Crops the conformation's padding and turns each epoch's steps into logits."""

    width: int
    classes: int
    options: Options

    @nn.compact
    def __call__(self, x: Map | jax.Array, epochs: int, steps: int, bins: int) -> jax.Array:
        first = (x.shape[1] - epochs * steps) // 2
        x = array(StepDense(self.width, self.options, bins, name="steps")(x).apply(gelu))
        x = x[:, first : first + epochs * steps]
        x = x.reshape(len(x), epochs, steps, -1).mean(2, jnp.float32)
        x = gelu(Dense(self.classes, name="epochs")(x))
        return Dense(self.classes, name="logits")(x)
