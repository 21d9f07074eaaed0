"""Chooses the segments of each training step, as a function of seed and step alone."""

import functools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from stagejax.data.segments import Pattern
from stagejax.data.shards import PADDING
from stagejax.stages import MASKED


class Sampler(Protocol):
    segments_per_pass: int

    def draw(self, step: int, batch_size: int) -> tuple[np.ndarray, np.ndarray]:
        """For each segment of the batch, the number of its night and the epoch it starts at."""


class BalancedSampler:
    """Olsen's: a class at random, then a segment at random among those that hold it.

    The paper draws segments until one holds the class. This gives the same distribution in one
    draw, however rare the class. Nights count by their length.
    """

    def __init__(self, nights: Sequence[np.ndarray], pattern: Pattern, seed: int) -> None:
        self._seed = seed
        self.segments_per_pass = sum(len(pattern.starts(len(labels))) for labels in nights)
        lengths = np.array([len(labels) for labels in nights])
        places = np.maximum(lengths - pattern.reach, 0) + 1
        self._tables = []
        for label in range(max(int(labels.max()) for labels in nights) + 1):
            starts = [_starts_holding(labels == label, pattern) for labels in nights]
            counts = np.array([len(found) for found in starts])
            if counts.any():
                chances = np.cumsum(lengths * counts / places)
                firsts = np.cumsum(counts) - counts
                self._tables.append((chances / chances[-1], firsts, counts, np.concatenate(starts)))

    def draw(self, step: int, batch_size: int) -> tuple[np.ndarray, np.ndarray]:
        random = np.random.default_rng([self._seed, step])
        tables = random.integers(len(self._tables), size=batch_size)
        night_draws, start_draws = random.random((2, batch_size))
        nights, starts = np.empty((2, batch_size), np.int64)
        for table, (chances, firsts, counts, candidates) in enumerate(self._tables):
            rows = tables == table
            nights[rows] = night = np.searchsorted(chances, night_draws[rows], side="right")
            starts[rows] = candidates[
                firsts[night] + (start_draws[rows] * counts[night]).astype(int)
            ]
        return nights, starts


class UniformSampler:
    """Segments centred on any labelled epoch, padded where they overhang the night.

    Segments that must fit inside a night seldom reach its ends, where most of the wake is.
    """

    def __init__(self, nights: Sequence[np.ndarray], pattern: Pattern, seed: int) -> None:
        self._seed, self._lead = seed, pattern.epochs // 2 * pattern.spacing
        self.segments_per_pass = sum(len(pattern.starts(len(labels))) for labels in nights)
        centres = [np.flatnonzero(labels != MASKED).astype(np.int32) for labels in nights]
        self._ends = np.cumsum([len(found) for found in centres])
        self._centres = np.concatenate(centres)

    def draw(self, step: int, batch_size: int) -> tuple[np.ndarray, np.ndarray]:
        chosen = np.random.default_rng([self._seed, step]).integers(self._ends[-1], size=batch_size)
        return np.searchsorted(self._ends, chosen, side="right"), self._centres[chosen] - self._lead


class ShuffledSampler:
    """Every segment that has a label, once a pass, in a new order each pass."""

    def __init__(
        self, nights: Sequence[np.ndarray], pattern: Pattern, seed: int, hop: int | None
    ) -> None:
        starts = []
        for labels in nights:
            candidates = pattern.starts(len(labels), hop)
            index = Pattern(pattern.epochs, pattern.spacing).index(candidates, len(labels))
            labelled = (labels[index] != MASKED) & (index != PADDING)
            starts.append(candidates[labelled.any(axis=1)].astype(np.int32))
        self._ends = np.cumsum([len(found) for found in starts])
        self._starts = np.concatenate(starts)
        self.segments_per_pass = count = len(self._starts)
        self._order = functools.lru_cache(2)(
            lambda trip: np.random.default_rng([seed, trip]).permutation(count).astype(np.int32)
        )

    def draw(self, step: int, batch_size: int) -> tuple[np.ndarray, np.ndarray]:
        trips, places = np.divmod(step * batch_size + np.arange(batch_size), self.segments_per_pass)
        chosen = np.empty(batch_size, np.int64)
        for trip in np.unique(trips).tolist():
            chosen[trips == trip] = self._order(trip)[places[trips == trip]]
        return np.searchsorted(self._ends, chosen, side="right"), self._starts[chosen]


def _starts_holding(marked: np.ndarray, pattern: Pattern) -> np.ndarray:
    """The starts of all segments inside the night that score a marked epoch."""
    places = max(len(marked) - pattern.reach, 0) + 1
    spacing, span = pattern.spacing, pattern.epochs * pattern.spacing
    padded = np.zeros(-(-(places + span) // spacing) * spacing, np.int32)
    padded[spacing : spacing + len(marked)] = marked
    running = padded.reshape(-1, spacing).cumsum(axis=0).ravel()
    return np.flatnonzero(running[span : span + places] > running[:places]).astype(np.int32)
