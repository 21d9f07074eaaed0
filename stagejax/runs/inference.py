"""Runs a network over nights of any length, with one compiled shape and bounded memory."""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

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
from stagejax.kernels.batching import per_example
from stagejax.models import build_model, context_of, most_time_shards, time_sharded
from stagejax.runtime import cpu
from stagejax.runtime.devices import AXIS, Devices, map_rows
from stagejax.system.background import prefetched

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

    def segment_probabilities(self, weights: tuple, segment: tuple) -> jax.Array:
        """Returns [epoch, class] for (variables, normalisation) and one (inputs, present)."""
        variables, normalization = weights
        inputs = normalize(segment[0], segment[1], normalization, self.inputs)
        logits = per_example(self.apply)(variables, inputs)
        return softmax(logits.astype(np.float32) / self.temperature)

    def probabilities(self, weights: tuple, segments: tuple) -> jax.Array:
        """Returns [segment, epoch, class] for a batch of segments."""
        return jax.vmap(self.segment_probabilities, (None, 0))(weights, segments)

    def stacked_probabilities(self, weights: tuple, segments: tuple) -> jax.Array:
        """Returns [segment, epoch, set, class] for sets of weights stacked on their first axis."""
        return jax.vmap(self.probabilities, (0, None), out_axes=2)(weights, segments)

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
        """Yields each night's probabilities[epoch, class], NaN where too little was recorded."""
        scored = self.score_sets([(variables, normalization)], nights, devices)
        return (probabilities[:, 0] for probabilities in scored)

    def score_sets(
        self,
        sets: Sequence[tuple[Any, Normalization]],
        nights: Iterable[Features],
        devices: Devices,
    ) -> Iterator[np.ndarray]:
        """Yields each night's probabilities[epoch, set, class] under several sets of weights.

        While the devices compute one call, the next is read and the last is added up.
        """
        each, stacked = [(variables, z.arrays()) for variables, z in sets], len(sets) > 1
        variables, arrays = jax.tree.map(lambda *x: np.stack(x), *each) if stacked else each[0]
        weights = devices.replicate(variables), arrays
        tallies: collections.deque[_Tally] = collections.deque()
        program: Callable | None = None
        running: tuple[_Call, jax.Array] | None = None
        calls = self._calls(nights, len(sets), devices, tallies)
        # Nights that are in memory already are not worth a thread.
        for call in calls if isinstance(nights, Sequence) else prefetched(calls):
            if program is None:
                program = _compiled(self, devices, call.time_shards, stacked)
                program = cpu.one_call_at_a_time(program) if devices.platform == "cpu" else program
            previous, running = running, (call, program(weights, call.batch))
            running[1].copy_to_host_async()
            if previous:
                self._add_up(*previous)
            while tallies and not tallies[0].waiting:
                yield tallies.popleft().mean()
        if running:
            self._add_up(*running)
        yield from (tally.mean() for tally in tallies)

    @functools.cached_property
    def segments_per_device(self) -> int:
        padded = getattr(self.model, "least_steps", 0) // input_shape(self.inputs)[0]
        epochs = max(self.pattern.epochs + 2 * self.pattern.context, padded)
        return max(1, _EPOCHS_PER_CALL // epochs)

    def _time_shards(self, segments: int, devices: int) -> int:
        shape = self.pattern.epochs + 2 * self.pattern.context, *input_shape(self.inputs)
        spare = devices // -(-segments // self.segments_per_device)
        return math.gcd(devices, 2 ** (spare.bit_length() - 1), most_time_shards(self.model, shape))

    def _calls(
        self, nights: Iterable[Features], sets: int, devices: Devices, tallies: collections.deque
    ) -> Iterator["_Call"]:
        """Yields the calls that score the nights, and adds a tally for each night to `tallies`.

        A call is filled with segments from as many nights as it takes, so no device stands idle.
        If all the nights together cannot fill one, their segments are sharded along time.
        """
        size, called = self.segments_per_device * len(devices.local), False
        queue: list[tuple[_Tally, np.ndarray, tuple]] = []
        for night in nights:
            segments, valid = self.segments(night), valid_epochs(night.present, self.require)
            tallies.append(tally := _Tally(valid, len(segments), (sets, self.model.classes)))
            for index in segments:
                queue.append((tally, index[self.pattern.scored], cut(night, index)))
                if len(queue) == size:
                    yield self._place(queue, devices, 1)
                    queue, called = [], True
        if queue:
            # After a full call, compiling another shape would cost more than it saves.
            time_shards = 1 if called else self._time_shards(len(queue), len(devices.local))
            yield self._place(queue, devices, time_shards)

    def _place(self, queue: list[tuple], devices: Devices, time_shards: int) -> "_Call":
        rows = np.arange(self.segments_per_device * len(devices.local) // time_shards)
        segments = [segment for *_, segment in queue]
        if spare := len(rows) - len(queue):
            segments += [jax.tree.map(np.zeros_like, segments[0])] * spare
        dealt = rows.reshape(-1, self.segments_per_device).repeat(time_shards, 0).ravel()
        batch = tuple(_stacked([segments[row][part] for row in dealt]) for part in (0, 1))
        return _Call(devices.shard(batch), time_shards, [entry[:2] for entry in queue])

    def _add_up(self, call: "_Call", computed: jax.Array) -> None:
        shape = -1, call.time_shards, self.segments_per_device, *computed.shape[1:]
        results = itertools.chain(*np.asarray(computed).reshape(shape)[:, 0])
        for (tally, index), probabilities in zip(call.places, results, strict=False):
            tally.add(index, probabilities)


class _Call(NamedTuple):
    batch: tuple  # (inputs, present), on the devices
    time_shards: int
    places: list[tuple["_Tally", np.ndarray]]  # each segment's night, and its epochs there


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)  # One needs no copy.


def cut(night: Features, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A segment's (inputs, present). Padding is marked absent, which normalisation makes zero."""
    if index[0] != PADDING and (np.diff(index) == 1).all():
        span = slice(index[0], index[-1] + 1)  # which needs no copy
        return night.inputs[span], night.present[span]
    return night.inputs[index], night.present[index] & (index != PADDING)[:, None]


@functools.lru_cache(16)
def _compiled(scorer: Scorer, devices: Devices, time_shards: int, stacked: bool) -> Callable:
    scorer = dataclasses.replace(scorer, model=time_sharded(scorer.model, AXIS, time_shards))
    function = scorer.stacked_probabilities if stacked else scorer.probabilities
    return map_rows(function, devices.local)


class _Tally:
    """A night's probabilities, added up over the segments that cover each epoch."""

    def __init__(self, valid: np.ndarray, segments: int, shape: tuple[int, int]) -> None:
        self._valid, self.waiting = valid[:, None, None], segments
        self._sums = np.zeros((len(valid), *shape), np.float32)
        self._counts = np.zeros((len(valid), 1, 1), np.float32)

    def add(self, index: np.ndarray, probabilities: np.ndarray) -> None:
        inside = index != PADDING
        self._sums[index[inside]] += probabilities[inside].reshape(-1, *self._sums.shape[1:])
        self._counts[index[inside]] += 1
        self.waiting -= 1

    def mean(self) -> np.ndarray:
        return np.where(self._valid, self._sums / np.maximum(self._counts, 1), np.float32("nan"))
