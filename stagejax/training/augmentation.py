"""Random changes to a normalised segment. Zero stands for absent, and stays zero."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from stagejax.config.settings import section_options
from stagejax.data.normalization import channel_owners, select_channels
from stagejax.parts import Call, lookup


@dataclasses.dataclass(frozen=True)
class Augmentation:
    """The config's `augment` section, for a model with these `inputs`."""

    inputs: tuple[str, ...]
    channels: tuple[str, ...] = ()
    gain: float = 0.0
    offset: float = 0.0
    noise: float = 0.0
    polarity: float = 0.0
    time_mask: float = 0.0
    frequency_mask: float = 0.0
    drop_input: float = 0.0
    own: Call | None = None

    @classmethod
    def from_config(cls, inputs: tuple[str, ...], augment: ConfigDict) -> "Augmentation":
        settings = {key: value for key, value in augment.items() if key not in ("name", "options")}
        if name := augment.name:
            function, arguments = lookup("config.augment.name", name, {}), ("key", "x", "present")
            settings["own"] = Call.bind(name, function, arguments, section_options(augment))
        return cls(inputs, **settings)

    def __post_init__(self) -> None:
        self._chosen()

    def __call__(self, key: jax.Array, x: jax.Array, present: jax.Array) -> jax.Array:
        """Of one segment: x[epoch, step, bin, channel] and present[epoch, input]."""
        keys = jax.random.split(key, 7)
        epochs, _, bins, channels = x.shape
        chosen = self._chosen()
        movable = chosen & (x != 0).any(axis=(1, 2), keepdims=True)
        if self.gain:
            x *= jnp.exp(self.gain * chosen * jax.random.normal(keys[0], (channels,)))
        if self.polarity:
            x *= 1 - 2 * (chosen & jax.random.bernoulli(keys[1], self.polarity, (channels,)))
        if self.offset:
            x += self.offset * movable * jax.random.normal(keys[2], (channels,))
        if self.noise:
            x += self.noise * movable * jax.random.normal(keys[3], x.shape)
        if self.time_mask:
            x *= _outside_span(keys[4], epochs, self.time_mask)[:, None, None, None]
        if self.frequency_mask:
            x *= _outside_span(keys[5], bins, self.frequency_mask)[:, None]
        if self.drop_input:
            x *= self._kept_inputs(keys[6], present.any(axis=0))[channel_owners(self.inputs)]
        if self.own:
            x = self.own(jax.random.fold_in(key, len(keys)), x, present)
            x = jnp.where(present[:, None, None, channel_owners(self.inputs)], x, 0)
        return x

    def _chosen(self) -> np.ndarray:
        return select_channels(self.inputs, self.channels or self.inputs, "config.augment.channels")

    def _kept_inputs(self, key: jax.Array, recorded: jax.Array) -> jax.Array:
        """Drops one at most, and never the only one that was recorded."""
        chance, place = jax.random.uniform(key, (2,))
        dropped = jnp.arange(len(recorded)) == (place * len(recorded)).astype(int)
        return ~(dropped & (chance < self.drop_input) & (recorded & ~dropped).any())


def _outside_span(key: jax.Array, length: int, longest: float) -> jax.Array:
    size, place = jax.random.uniform(key, (2,))
    size = jnp.floor(size * (int(longest * length) + 1))
    first = jnp.floor(place * (length - size + 1))
    return (jnp.arange(length) < first) | (jnp.arange(length) >= first + size)
