"""Runs a network over nights of any length, with one compiled shape and bounded memory."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.config.settings import model_settings
from stagejax.data.normalization import Normalization, normalize
from stagejax.data.segments import Pattern
from stagejax.data.shards import PADDING
from stagejax.features import Features, valid_epochs
from stagejax.frontends import input_shape
from stagejax.kernels import product_precision
from stagejax.models import build_model, context_of
from stagejax.runtime.devices import Devices, map_rows

_EPOCHS_PER_CALL = 1024  # on each device: about a night, whatever the segment size


@dataclasses.dataclass(frozen=True)
class Scorer:
    """How a config scores: the network, and how nights are cut up for it."""

    model: Any  # a `Network`, or any Linen module of the user's
    inputs: tuple[str, ...]
    pattern: Pattern
    hop: int
    require: str
    temperature: float
    precision: str

    @classmethod
    def from_config(cls, config: ConfigDict) -> "Scorer":
        trained, settings = config.segment.epochs, config.evaluate
        model = build_model(model_settings(config), classes=config.classes, segment_epochs=trained)
        pattern = Pattern(
            settings.segment_epochs or trained, config.segment.spacing, context_of(model)
        )
        hop = max(1, round(pattern.epochs * (1 - settings.overlap)))
        inputs, require = config.frontend.inputs, config.data.require
        return cls(
            model, inputs, pattern, hop, require, settings.temperature, config.model.precision
        )

    def apply(self, variables: Any, inputs: jax.Array, **keywords: Any) -> Any:
        """The model's `apply`, as scoring calls it."""
        with product_precision(self.precision):
            return self.model.apply(variables, inputs, train=False, **keywords)

    def probabilities(self, weights: tuple, segments: tuple) -> jax.Array:
        """[segment, epoch, class], from (variables, normalisation) and (inputs, present)."""
        variables, normalization = weights
        inputs = normalize(segments[0], segments[1], normalization, self.inputs)
        logits = self.apply(variables, inputs)
        return jax.nn.softmax(logits.astype(np.float32) / self.temperature)

    def segment_probabilities(self, weights: tuple, segment: tuple) -> jax.Array:
        """The same for one segment."""
        return self.probabilities(weights, tuple(x[None] for x in segment))[0]

    def segments(self, night: Features) -> np.ndarray:
        """[segment, epoch] positions in the night. Segments with nothing to score are left out."""
        epochs = len(night.inputs)
        index = self.pattern.index(self.pattern.starts(epochs, self.hop), epochs)
        scored = index[:, self.pattern.scored]
        useful = valid_epochs(night.present, self.require)[scored] & (scored != PADDING)
        return index[useful.any(axis=1)]

    def score(
        self,
        variables: Any,
        normalization: Normalization,
        nights: Iterable[Features],
        devices: Devices,
    ) -> Iterator[np.ndarray]:
        """Each night's probabilities[epoch, class], NaN where too little signal was recorded.

        A call is filled with segments from as many nights as it takes, so no device stands idle.
        """
        weights = devices.replicate((variables, normalization.arrays()))

        def forward(segments: tuple) -> jax.Array:
            return _compiled(self, devices)(weights, devices.share(segments))

        size = self.segments_per_device * len(devices.local)
        open_nights: collections.deque[_Tally] = collections.deque()
        queue: list[tuple[_Tally, np.ndarray]] = []
        for night in nights:
            segments = self.segments(night)
            open_nights.append(tally := _Tally(night, len(segments), self.model.classes))
            for index in segments:
                queue.append((tally, index))
                if len(queue) == size:
                    self._call(forward, queue, size)
            while open_nights and not open_nights[0].waiting:
                yield open_nights.popleft().mean(self.require)
        if queue:
            self._call(forward, queue, size)
        yield from (tally.mean(self.require) for tally in open_nights)

    @property
    def segments_per_device(self) -> int:
        padded = getattr(self.model, "least_steps", 0) // input_shape(self.inputs)[0]
        epochs = max(self.pattern.epochs + 2 * self.pattern.context, padded)
        return max(1, _EPOCHS_PER_CALL // epochs)

    def _call(self, forward: Callable, queue: list[tuple["_Tally", np.ndarray]], size: int) -> None:
        segments = [cut(tally.night, index) for tally, index in queue]
        segments += [jax.tree.map(np.zeros_like, segments[0])] * (size - len(queue))
        results = np.asarray(forward(tuple(map(np.stack, zip(*segments, strict=True)))))
        for (tally, index), probabilities in zip(queue, results, strict=False):
            tally.add(index[self.pattern.scored], probabilities)
        queue.clear()


def cut(night: Features, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A segment's (inputs, present). Padding is marked absent, which normalisation makes zero."""
    return night.inputs[index], night.present[index] & (index != PADDING)[:, None]


@functools.lru_cache(16)
def _compiled(scorer: Scorer, devices: Devices) -> Callable:
    return map_rows(scorer.probabilities, devices.local)


class _Tally:
    """A night's probabilities, added up over the segments that cover each epoch."""

    def __init__(self, night: Features, segments: int, classes: int) -> None:
        self.night, self.waiting = night, segments
        self._sums = np.zeros((len(night.inputs), classes), np.float32)
        self._counts = np.zeros((len(night.inputs), 1), np.float32)

    def add(self, index: np.ndarray, probabilities: np.ndarray) -> None:
        inside = index != PADDING
        self._sums[index[inside]] += probabilities[inside]
        self._counts[index[inside]] += 1
        self.waiting -= 1

    def mean(self, require: str) -> np.ndarray:
        valid = valid_epochs(self.night.present, require)[:, None]
        return np.where(valid, self._sums / np.maximum(self._counts, 1), np.float32("nan"))
