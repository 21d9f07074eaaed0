"""Reads any epochs of a prepared cohort, without TensorFlow and without loading the rest."""

import math
import os
from collections.abc import Sequence

import numpy as np

from stagejax.data import layout, people
from stagejax.data.revisions import check_revisions
from stagejax.errors import InputError
from stagejax.features import Features, valid_epochs
from stagejax.frontends import channel_names
from stagejax.stages import MASKED, Event, Hypnogram, to_classes
from stagejax.system.archives import read_arrays
from stagejax.system.paths import (
    PathLike,
    as_path,
    is_local,
    read_versioned,
    storage_errors,
    unreadable,
)
from stagejax.system.ranges import LocalCopies, read_ranges

PADDING = -1
"""The epoch number of a place in a segment that lies outside its recording."""
_ALIGNMENT = 64


def is_prepared(path: PathLike) -> bool:
    """Whether `prepare` has at least begun in this folder."""
    return as_path(path).is_dir() and (as_path(path) / layout.PLAN).exists()


class Shards:
    """A finished folder of shards.

    Epochs are numbered through the whole cohort: recording r has `starts[r]` up to `starts[r + 1]`.
    Memory holds only the index, a few bytes an epoch.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path)
        if not is_prepared(self.path):
            cause = "holds no shards" if self.path.exists() else "does not exist"
            raise InputError(self.path, cause, "Give the folder that `stagejax prepare` wrote")
        if not (self.path / layout.FINISHED).exists():
            raise InputError(
                self.path, "is unfinished", "Run the same `stagejax prepare` again; it continues"
            )
        self.metadata = read_versioned(self.path / layout.METADATA, layout.FORMAT_VERSION)
        about, index = read_arrays(self.path / layout.INDEX)
        self.inputs: tuple[str, ...] = tuple(self.metadata["frontend"]["inputs"])
        self.shape: tuple[int, ...] = tuple(self.metadata["shape"])
        self.dtype = np.dtype(self.metadata["dtype"])
        self.fingerprint: str = self.metadata["fingerprint"]
        self.recordings = [layout.StoredRecording(**fields) for fields in about["recordings"]]
        if not self.recordings[0].listed:
            sources = len(self.metadata["sources"])
            self.recordings = people.identify_older(self.recordings, index, sources)
        self.starts = np.cumsum([0, *(recording.epochs for recording in self.recordings)])
        self.stages, self.present = index["stages"], index["present"]
        self.moments, self.checksums = index["moments"], index["checksums"]
        self._files = [os.fspath(layout.shard_path(self.path, r.shard)) for r in self.recordings]
        self._offsets = np.array([recording.offset for recording in self.recordings])
        self._copies = LocalCopies()

    def check_inputs(self, inputs: Sequence[str]) -> None:
        if tuple(inputs) != self.inputs:
            raise InputError(
                self.path,
                f"was prepared with the inputs {', '.join(self.inputs)}, "
                f"and the config asks for {', '.join(inputs)}",
                "Run `stagejax prepare` with this config into another folder",
            )
        remedy = "Run the same `stagejax prepare` again"
        check_revisions(self.path, inputs, self.metadata.get("revisions", {}), remedy)
        if tuple(self.metadata["channels"]) != channel_names(inputs):
            raise InputError(self.path, "has other channels than its front end gives now", remedy)

    def span(self, recording: int) -> slice:
        return slice(self.starts[recording], self.starts[recording + 1])

    def labels(self, classes: int, require: str) -> np.ndarray:
        """Every epoch's class, `MASKED` where it is unscored or lacks signal."""
        valid = valid_epochs(self.present, require)
        return np.where(valid, to_classes(self.stages, classes), np.int8(MASKED))

    def features(self, recording: int) -> Features:
        span = self.span(recording)
        inputs = self.read(np.arange(span.start, span.stop))
        return Features(inputs, self.present[span], self.recordings[recording].onset_s)

    def hypnogram(self, recording: int) -> Hypnogram:
        stored = self.recordings[recording]
        listed = read_arrays(layout.part_path(self.path, stored.shard))[0]["events"]
        events = None if listed is None else tuple(Event(*event) for event in listed)
        return Hypnogram(self.stages[self.span(recording)], stored.onset_s, events)

    def read(self, epochs: np.ndarray, *, check: bool = True) -> np.ndarray:
        """Returns inputs[..., step, bin, channel] of the numbered epochs; zeros for `PADDING`.

        Without `check`, comparing them with `checksums` is left to the caller.
        """
        flat = epochs.ravel()
        inputs = _aligned((len(flat), *self.shape), self.dtype)
        inputs[flat == PADDING] = 0
        places = np.flatnonzero(flat != PADDING)
        if len(places):
            wanted = flat[places]
            owners = np.searchsorted(self.starts, wanted, side="right") - 1
            self._fill(inputs, places, wanted, owners)
        if len(places) and check:
            damaged = layout.epoch_checksums(inputs)[places] != self.checksums[wanted]
            if damaged.any():
                raise _damaged(self._files[owners[damaged][0]], "its checksum does not match")
        return inputs.reshape(*epochs.shape, *self.shape)

    def _fill(
        self, inputs: np.ndarray, places: np.ndarray, wanted: np.ndarray, owners: np.ndarray
    ) -> None:
        """One read for each run of consecutive epochs, and each file opened once."""
        breaks = (np.diff(places) != 1) | (np.diff(wanted) != 1) | (np.diff(owners) != 0)
        firsts = np.flatnonzero(np.r_[True, breaks])
        counts = np.diff(np.r_[firsts, len(places)])
        owners, size = owners[firsts], inputs[0].nbytes
        offsets = self._offsets[owners] + (wanted[firsts] - self.starts[owners]) * size
        runs = np.stack([owners, offsets, places[firsts] * size, (places[firsts] + counts) * size])
        target = inputs.reshape(-1).view(np.uint8).data
        by_file: dict[int, list[tuple[int, memoryview]]] = {}
        for owner, offset, begin, end in runs.T.tolist():
            by_file.setdefault(owner, []).append((offset, target[begin:end]))
        read = read_ranges if is_local(self.path) else self._copies.read_ranges
        for owner, reads in by_file.items():
            try:
                read(self._files[owner], reads)
            except (FileNotFoundError, ValueError) as error:
                raise _damaged(self._files[owner], str(error)) from error
            except storage_errors() as error:
                raise unreadable(self._files[owner], error) from error


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Returns an empty array that TensorFlow and JAX can take over without a copy."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def _damaged(file: str, why: str) -> InputError:
    remedy = "Delete it and run the same `stagejax prepare` again, which redoes only that recording"
    return InputError(file, f"the shard is damaged ({why})", remedy)
