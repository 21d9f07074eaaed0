"""A small attention network over epochs.

stagejax train --config=watch --config.model.name=attention.py:Attention \
    --config.model.options.heads=2 --data SHARDS --workdir RUN
"""

import flax.linen as nn
import jax
import jax.numpy as jnp


class Attention(nn.Module):
    classes: int
    features: int = 32
    heads: int = 4
    blocks: int = 2
    dropout: float = 0.1

    @nn.compact
    def __call__(self, inputs: jax.Array, train: bool) -> jax.Array:
        batch, epochs = inputs.shape[:2]  # [batch, epoch, step, bin, channel]
        drop = nn.Dropout(self.dropout, deterministic=not train)
        x = nn.gelu(nn.Dense(self.features)(inputs.reshape(batch, epochs, -1)))
        x += nn.Conv(self.features, (7,))(x)
        # Each head's attention fades with distance at its own rate, so any length will do.
        distance = jnp.abs(jnp.arange(epochs)[:, None] - jnp.arange(epochs))
        bias = -distance / 4.0 ** jnp.arange(1, self.heads + 1)[:, None, None]
        for _ in range(self.blocks):
            qkv = nn.DenseGeneral((3, self.heads, self.features // self.heads))(nn.LayerNorm()(x))
            attended = nn.dot_product_attention(*jnp.unstack(qkv, axis=2), bias=bias)
            x += drop(nn.DenseGeneral(self.features, axis=(-2, -1))(attended))
            hidden = nn.gelu(nn.Dense(2 * self.features)(nn.LayerNorm()(x)))
            x += drop(nn.Dense(self.features)(hidden))
        return nn.Dense(self.classes, name="classifier")(nn.LayerNorm()(x))
