"""Runs a network over nights of any length, with one compiled shape and bounded memory."""

import collections
import dataclasses
import functools
import itertools
import math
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
from stagejax.kernels.activations import softmax
from stagejax.models import build_model, context_of, most_time_shards, time_sharded
from stagejax.runtime.devices import AXIS, Devices, map_rows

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
        return softmax(logits.astype(np.float32) / self.temperature)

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
        If all the nights together cannot fill one, their segments are divided along time.
        """
        weights = devices.replicate(variables), normalization.arrays()
        size, called = self.segments_per_device * len(devices.local), False
        open_nights: collections.deque[_Tally] = collections.deque()
        queue: list[tuple[_Tally, np.ndarray]] = []
        for night in nights:
            segments = self.segments(night)
            open_nights.append(tally := _Tally(night, len(segments), self.model.classes))
            for index in segments:
                queue.append((tally, index))
                if len(queue) == size:
                    self._call(weights, queue, devices)
                    called = True
            while open_nights and not open_nights[0].waiting:
                yield open_nights.popleft().mean(self.require)
        if queue:
            # After a full call, compiling another shape would cost more than it saves.
            time_shards = 1 if called else self._time_shards(len(queue), len(devices.local))
            self._call(weights, queue, devices, time_shards)
        yield from (tally.mean(self.require) for tally in open_nights)

    @functools.cached_property
    def segments_per_device(self) -> int:
        padded = getattr(self.model, "least_steps", 0) // input_shape(self.inputs)[0]
        epochs = max(self.pattern.epochs + 2 * self.pattern.context, padded)
        return max(1, _EPOCHS_PER_CALL // epochs)

    def _time_shards(self, segments: int, devices: int) -> int:
        shape = self.pattern.epochs + 2 * self.pattern.context, *input_shape(self.inputs)
        spare = devices // -(-segments // self.segments_per_device)
        return math.gcd(devices, 2 ** (spare.bit_length() - 1), most_time_shards(self.model, shape))

    def _call(
        self,
        weights: tuple,
        queue: list[tuple["_Tally", np.ndarray]],
        devices: Devices,
        time_shards: int = 1,
    ) -> None:
        rows = np.arange(self.segments_per_device * len(devices.local) // time_shards)
        segments = [cut(tally.night, index) for tally, index in queue]
        if spare := len(rows) - len(queue):
            segments += [jax.tree.map(np.zeros_like, segments[0])] * spare
        dealt = rows.reshape(-1, self.segments_per_device).repeat(time_shards, 0).ravel()
        batch = tuple(_stacked([segments[row][part] for row in dealt]) for part in (0, 1))
        results = np.asarray(_compiled(self, devices, time_shards)(weights, devices.share(batch)))
        results = results.reshape(-1, time_shards, self.segments_per_device, *results.shape[1:])[
            :, 0
        ]
        for (tally, index), probabilities in zip(queue, itertools.chain(*results), strict=False):
            tally.add(index[self.pattern.scored], probabilities)
        queue.clear()


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)  # One needs no copy.


def cut(night: Features, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A segment's (inputs, present). Padding is marked absent, which normalisation makes zero."""
    if index[0] != PADDING and (np.diff(index) == 1).all():
        span = slice(index[0], index[-1] + 1)  # which needs no copy
        return night.inputs[span], night.present[span]
    return night.inputs[index], night.present[index] & (index != PADDING)[:, None]


@functools.lru_cache(16)
def _compiled(scorer: Scorer, devices: Devices, time_shards: int) -> Callable:
    scorer = dataclasses.replace(scorer, model=time_sharded(scorer.model, AXIS, time_shards))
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
