"""The tf.data pipeline that reads, checks and batches the training segments."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from ml_collections import ConfigDict

from stagejax.data import layout
from stagejax.data.cohort import Cohort
from stagejax.data.sampling import BalancedSampler, Sampler, ShuffledSampler, UniformSampler
from stagejax.data.segments import Pattern
from stagejax.data.shards import PADDING
from stagejax.data.tf_import import tensorflow
from stagejax.errors import InputError
from stagejax.stages import MASKED
from stagejax.system import resources
from stagejax.system.paths import is_local

_MOST_READERS = 32  # each holds up to one device's block
_LEAST_BUCKET_READERS = 8  # these wait for the network, and need no core

Shard = tuple[range, range]
"""The rows of the batch, and the epochs of each row, that one device is sent."""


class Batch(NamedTuple):
    inputs: Any  # [batch, epoch, step, bin, channel], as stored
    present: Any  # bool[batch, epoch, input]
    labels: Any  # int8[batch, epoch], of the whole segment but for its context


class TrainingBatches:
    """The batch of any step, from the seed alone: a resumed run needs no iterator state.

    Every host draws the same global batch and reads only its devices' shards of it, so the result
    does not depend on the number of hosts, and none can run out of data before another.
    """

    def __init__(
        self, cohort: Cohort, config: ConfigDict, pattern: Pattern, batch_size: int
    ) -> None:
        self._cohort, self._pattern, self._size = cohort, pattern, batch_size
        nights = cohort.nights("train")
        self._firsts = cohort.shards.starts[nights]
        self._lengths = np.diff(cohort.shards.starts)[nights]
        labels = [cohort.labels[cohort.shards.span(night)] for night in nights]
        self._sampler: Sampler
        if config.segment.sampling == "balanced":
            self._sampler = BalancedSampler(labels, pattern, config.seed)
        elif config.segment.sampling == "uniform":
            self._sampler = UniformSampler(labels, pattern, config.seed)
        else:
            self._sampler = ShuffledSampler(labels, pattern, config.seed, config.segment.hop)
        self.steps_per_pass = -(-self._sampler.segments_per_pass // batch_size)

    def epochs(self, step: int, rows: slice = slice(None)) -> np.ndarray:
        """Returns a batch as `[row, epoch]` numbers of the cohort's epochs, or `PADDING`."""
        nights, starts = (drawn[rows] for drawn in self._sampler.draw(step, self._size))
        index = self._pattern.index(starts, self._lengths[nights])
        return np.where(index != PADDING, index + self._firsts[nights, None], PADDING)

    def blocks(self, steps: range, length: int, shards: Sequence[Shard]) -> Iterator[list[Batch]]:
        """Yields the batches of `length` steps at a time: for each shard, its rows of each in turn.

        The last block is filled up with masked batches.
        """
        distinct = list(dict.fromkeys(shards))  # replicas share what is read
        elements = self._dataset(steps, length, distinct).as_numpy_iterator()
        stored = self._cohort.shards
        while block := list(itertools.islice(elements, len(distinct))):
            batches = {}
            for shard, (epochs, words, whole, *rest) in zip(distinct, block, strict=True):
                # A second reading either succeeds, or raises the error that names file and cause.
                inputs = words.view(stored.dtype) if whole else stored.read(epochs)
                batches[shard] = Batch(inputs.reshape(*epochs.shape, *stored.shape), *rest)
            yield [batches[shard] for shard in shards]

    def _dataset(self, steps: range, length: int, shards: list[Shard]) -> Any:
        """Returns an element for each block and shard, so that no batch is copied once read."""
        tf, stored = tensorflow(), self._cohort.shards
        as_it_is = tf.autograph.experimental.do_not_convert
        word = layout.epoch_words(np.empty((0, *stored.shape), stored.dtype)).dtype
        # Each table ends with the entry for `PADDING`, which is -1.
        checksums = tf.constant(np.append(stored.checksums, np.uint32(0)).view(np.int32))
        present = tf.constant(np.pad(stored.present, ((0, 1), (0, 0))))
        labels = tf.constant(np.append(self._cohort.labels, np.int8(MASKED)))

        def draw(first: int) -> tuple[np.ndarray, ...]:
            return self._draw(range(first, min(first + length, steps.stop)), length, shards)

        def read(epochs: np.ndarray) -> tuple[np.ndarray, bool]:
            try:
                return layout.epoch_words(stored.read(epochs.ravel(), check=False)), True
            except InputError:  # TensorFlow would bury the message in its own
                return np.zeros((epochs.size, 0), word), False

        def load(epochs: Any, scored: Any) -> tuple:
            words, was_read = tf.numpy_function(read, [epochs], [tf.as_dtype(word), tf.bool])
            places, entries = epochs % len(labels), len(labels)
            sums = tf.reduce_sum(tf.cast(words, tf.int32), axis=1)
            whole = was_read & tf.reduce_all(sums == tf.gather(checksums, tf.reshape(places, [-1])))
            masks = tf.gather(present, places), tf.gather(labels, scored % entries)
            return epochs, words, whole, *masks

        readers = min(resources.cores(), _MOST_READERS)
        readers = readers if is_local(stored.path) else max(readers, _LEAST_BUCKET_READERS)
        options = tf.data.Options()
        options.threading.private_threadpool_size = readers
        options.threading.max_intra_op_parallelism = 1
        # On busy cores the tuner's thread can miss the end, and sleep on for up to a minute.
        options.autotune.enabled = False
        return (
            tf.data.Dataset.range(steps.start, steps.stop, length)
            .map(as_it_is(lambda first: tuple(tf.numpy_function(draw, [first], [tf.int64] * 2))))
            .prefetch(1)
            .flat_map(as_it_is(lambda *block: tf.data.Dataset.from_tensor_slices(block)))
            .map(as_it_is(load), num_parallel_calls=readers, deterministic=True)
            .with_options(options)
        )

    def _draw(self, steps: range, length: int, shards: list[Shard]) -> tuple[np.ndarray, ...]:
        """Returns `[shard, step * row, epoch]` numbers of the epochs to read, and to label."""
        first, last = shards[0][0].start, shards[-1][0].stop
        drawn = np.stack([self.epochs(step, slice(first, last)) for step in steps])
        overhang = max(max(time.stop for _, time in shards) - drawn.shape[2], 0)
        padding = (0, length - len(steps)), (0, 0), (0, overhang)
        drawn = np.pad(drawn, padding, constant_values=PADDING)
        read, labelled = [], []
        for rows, time in shards:
            epochs = drawn[:, rows.start - first : rows.stop - first].reshape(-1, drawn.shape[2])
            read.append(epochs[:, time.start : time.stop])
            labelled.append(epochs[:, self._pattern.scored])
        return np.stack(read), np.stack(labelled)
