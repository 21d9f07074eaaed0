"""The stream of training batches."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from ml_collections import ConfigDict

from stagejax.data.cohort import Cohort
from stagejax.data.sampling import BalancedSampler, Sampler, ShuffledSampler, UniformSampler
from stagejax.data.segments import Pattern
from stagejax.data.shards import PADDING
from stagejax.data.tf_import import tensorflow
from stagejax.errors import InputError
from stagejax.stages import MASKED
from stagejax.system.paths import is_local


class Batch(NamedTuple):
    inputs: Any  # [batch, epoch, step, bin, channel], as stored
    present: Any  # bool[batch, epoch, input]
    labels: Any  # int8[batch, epoch], without the context


class TrainingBatches:
    """The batch of any step, from the seed alone: a resumed run needs no iterator state.

    Every host draws the same global batch and reads only its own rows of it, so the result does
    not depend on the number of hosts, and none can run out of data before another.
    """

    def __init__(
        self, cohort: Cohort, config: ConfigDict, pattern: Pattern, batch_size: int, rows: slice
    ) -> None:
        self._cohort, self._pattern, self._size, self._rows = cohort, pattern, batch_size, rows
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

    def __getitem__(self, step: int) -> Batch:
        nights, starts = (drawn[self._rows] for drawn in self._sampler.draw(step, self._size))
        index = self._pattern.index(starts, self._lengths[nights])
        inside = index != PADDING
        epochs = np.where(inside, index + self._firsts[nights, None], PADDING)
        labels = np.where(inside, self._cohort.labels[epochs], np.int8(MASKED))
        present = self._cohort.shards.present[epochs] & inside[..., None]
        return Batch(self._cohort.shards.read(epochs), present, labels[:, self._pattern.scored])

    @contextlib.contextmanager
    def stream(self, first_step: int, last_step: int) -> Iterator[Iterator[Batch]]:
        """The batches of `range(first_step, last_step)`, read ahead by tf.data."""
        tf = tensorflow()
        example = self[first_step]
        failures: dict[int, InputError] = {}

        def load(step: np.int64) -> Batch:
            try:
                return self[int(step)]
            except InputError as error:  # TensorFlow would bury the message in its own
                failures[int(step)] = error
                return example

        def batches() -> Iterator[Batch]:
            types = [tf.as_dtype(array.dtype) for array in example]
            dataset = tf.data.Dataset.range(first_step, last_step).map(
                tf.autograph.experimental.do_not_convert(
                    lambda step: tuple(tf.numpy_function(load, [step], types))
                ),
                num_parallel_calls=self._readers(),
                deterministic=True,
            )
            # On busy cores the tuner's thread can miss the end, and sleep on for up to a minute.
            options = tf.data.Options()
            options.autotune.enabled = False
            dataset = dataset.prefetch(2).with_options(options)
            for step, arrays in enumerate(dataset.as_numpy_iterator(), first_step):
                if step in failures:
                    raise failures[step]
                yield Batch(*arrays)

        with contextlib.closing(batches()) as iterator:  # type: ignore[type-var]
            yield iterator

    def _readers(self) -> int:
        """Several fetch a bucket's shards side by side; on a disk they only contend."""
        return 1 if is_local(self._cohort.shards.path) else 8
