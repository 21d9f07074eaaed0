"""Olsen et al. 2023: conformation, U-Net and segment classifier."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from stagejax.models.layers import (
    Convolution,
    Downsample,
    Options,
    Upsample,
    batch_norm,
    dense,
    gelu,
)
from stagejax.models.network import Network


def _conformed(size: int, at_least: int = 1) -> int:
    return max(1 << (size - 1).bit_length(), at_least)


class Conformation(nn.Module):
    """Joins the epochs, and pads steps and bins evenly with zeros to powers of two."""

    depth: int

    def __call__(self, inputs: jax.Array) -> jax.Array:
        batch, epochs, steps, bins, channels = inputs.shape
        x = inputs.reshape(batch, epochs * steps, bins, channels)
        extra = _conformed(epochs * steps, 2**self.depth) - epochs * steps, _conformed(bins) - bins
        return jnp.pad(x, ((0, 0), *((n // 2, n - n // 2) for n in extra), (0, 0)))


class Block(nn.Module):
    features: int
    kernel: tuple[int, int]
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        x = Convolution(self.features, self.kernel, self.options, name="convolution")(x)
        return batch_norm(self.options)(gelu(x))


class UNet(nn.Module):
    width: int
    kernel: int
    depth: int
    dropout: float
    training_steps: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        options = self.options
        widths = [int(self.width * 2 ** (level / 3)) for level in range(self.depth + 1)]
        drop = nn.Dropout(self.dropout, broadcast_dims=(1, 2), deterministic=not options.train)

        def block(x: jax.Array, level: int, name: str) -> jax.Array:
            kernel = min(self.kernel, self.training_steps >> level), min(3, x.shape[2])
            return drop(Block(widths[level], kernel, options, name=name)(x))

        skips = []
        for level in range(self.depth):
            x = block(x, level, f"encoder_{level}")
            skips.append(x)
            x = Downsample(
                widths[level + 1], (2, min(2, x.shape[2])), options, name=f"down_{level}"
            )(x)
            x = batch_norm(options, f"down_norm_{level}")(x)
        x = block(x, self.depth, "bottom")
        for level, skip in reversed(list(enumerate(skips))):
            x = Upsample(widths[level], (2, min(2, skip.shape[2])), options, name=f"up_{level}")(x)
            x = batch_norm(options, f"up_norm_{level}")(x)
            x = block(jnp.concatenate([skip, x], -1), level, f"decoder_{level}")
        return x


class SegmentClassifier(nn.Module):
    """Crops the conformation's padding and turns each epoch's steps into logits."""

    width: int
    classes: int
    options: Options

    @nn.compact
    def __call__(self, x: jax.Array, epochs: int, steps: int, bins: int) -> jax.Array:
        first_step, first_bin = (x.shape[1] - epochs * steps) // 2, (x.shape[2] - bins) // 2
        x = x[:, first_step : first_step + epochs * steps, first_bin : first_bin + bins]
        x = x.reshape(len(x), epochs, steps, -1)
        x = gelu(dense(self.width, self.options, "steps")(x)).mean(2)
        x = gelu(dense(self.classes, self.options, "epochs")(x))
        return dense(self.classes, self.options, "logits")(x).astype(jnp.float32)


class OlsenNet(Network):
    """The paper's network; with one bin it is the 1-D form.

    `width`, `kernel` and `depth` are the paper's C_U, K and M. The paper has no dropout; here it
    drops whole channels after each block.
    """

    width: int = 16
    kernel: int = 16
    depth: int = 10
    dropout: float = 0.0

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool = False) -> jax.Array:
        _, epochs, steps, bins, _ = inputs.shape
        options = self.options(train)
        training_steps = _conformed(self.segment_epochs * steps, 2**self.depth)
        x = Conformation(self.depth, name="conformation")(inputs)
        x = UNet(
            self.width, self.kernel, self.depth, self.dropout, training_steps, options, name="unet"
        )(x)
        classifier = SegmentClassifier(self.width, self.classes, options, name="classifier")
        return classifier(x, epochs, steps, bins)
