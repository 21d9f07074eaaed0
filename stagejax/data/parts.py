"""Prepares one recording: its shard, and its part of the index."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Sequence

import numpy as np

from stagejax.data import layout, records
from stagejax.errors import InputError
from stagejax.features import Features
from stagejax.frontends import (
    channel_names,
    channel_slices,
    compute_features,
    input_shape,
    recipe_revisions,
    signal_kinds,
)
from stagejax.readers import Entry
from stagejax.recording import Recording
from stagejax.stages import Stage
from stagejax.system.archives import read_arrays, write_arrays
from stagejax.system.paths import Path, write_atomic

_UNSCORED_MARGIN_S = 4 * 3600


@dataclasses.dataclass(frozen=True)
class Extracted:
    """What a worker hands back: everything but the signals, which are large."""

    features: Features
    stages: np.ndarray
    events: list[tuple[float, float, str]] | None
    warnings: tuple[str, ...]


def extract(entry: Entry, inputs: Sequence[str]) -> Extracted:
    recording = _around_scoring(entry.read(kinds=signal_kinds(inputs)))
    features = compute_features(recording, inputs)
    source = entry.files[0] if entry.files else entry.recording
    if not features.present.any():
        raise InputError(source, "has no epoch with usable signal", "See `stagejax inspect`")
    scoring, stages = recording.hypnogram, recording.stages
    warnings = [*recording.warnings, *features.warnings]
    if scoring is None:
        warnings.append("has no scoring, so it serves neither training nor evaluation")
    elif (stages[features.present.any(axis=1)] == Stage.UNSCORED).all():
        raise InputError(
            source,
            "has no epoch with both a scored stage and signal",
            "Check that the scoring belongs to it and that their clocks agree",
        )
    events = None
    if scoring is not None and scoring.events is not None:
        events = [(event.onset_s, event.duration_s, event.kind) for event in scoring.events]
    return Extracted(features, stages, events, tuple(dict.fromkeys(warnings)))


def _around_scoring(recording: Recording) -> Recording:
    """Drops the days that a wearable recorded around the one scored night."""
    scoring = recording.hypnogram
    if scoring is None or scoring.onset_s >= recording.end_s or scoring.end_s <= recording.begin_s:
        return recording
    if (
        max(scoring.onset_s - recording.begin_s, recording.end_s - scoring.end_s)
        > _UNSCORED_MARGIN_S
    ):
        return recording.between(scoring.onset_s, scoring.end_s)
    return recording


def signature(entry: Entry, inputs: Sequence[str]) -> str:
    """Changes whenever preparing the entry again might give something else."""
    stats = [os.stat(file) if os.path.exists(file) else None for file in entry.files]
    stamps = [stat and (stat.st_size, stat.st_mtime_ns) for stat in stats]
    frontend = input_shape(inputs), channel_names(inputs), recipe_revisions(inputs)
    described = repr((entry, stamps, frontend))
    described = re.sub(r" at 0x\w+", "", described)  # a function's address varies
    return hashlib.sha256(described.encode(errors="replace")).hexdigest()


def write_part(
    folder: Path, shard: int, entry: Entry, stamp: str, night: Extracted, inputs: Sequence[str]
) -> None:
    features = night.features
    values = np.ascontiguousarray(features.inputs)
    example = {
        "recording": entry.recording,
        "subject": entry.subject,
        "cohort": entry.cohort,
        "onset_s": features.onset_s,
        "inputs": values,
        "present": features.present.astype(np.uint8),
        "stages": night.stages,
    }
    layout.part_path(folder, shard).unlink(missing_ok=True)  # it vouches for the old shard
    offset = records.write_record(layout.shard_path(folder, shard), example)
    stored = layout.StoredRecording(
        entry.recording,
        entry.subject,
        entry.cohort,
        entry.split,
        entry.fold,
        len(values),
        features.onset_s,
        shard,
        offset,
    )
    about = {
        "signature": stamp,
        "recording": dataclasses.asdict(stored),
        "dtype": values.dtype.name,
        "bytes": layout.shard_path(folder, shard).stat().length,
        "events": night.events,
        "warnings": night.warnings,
    }
    arrays = {
        "stages": night.stages,
        "present": features.present,
        "checksums": layout.epoch_checksums(values),
        "moments": _moments(features, inputs)[None],
    }
    write_arrays(layout.part_path(folder, shard), about, arrays)


def write_refusal(folder: Path, shard: int, stamp: str, reason: str) -> None:
    write_arrays(layout.part_path(folder, shard), {"signature": stamp, "refused": reason}, {})
    # An empty shard keeps the numbering that TFDS expects, so nothing is ever renamed.
    write_atomic(layout.shard_path(folder, shard), b"")


def remove_from(folder: Path, first: int) -> None:
    """Deletes what is left of a longer list, last first so that a kill leaves no gap."""
    last = first
    while layout.shard_path(folder, last).exists():
        last += 1
    for shard in reversed(range(first, last)):
        layout.part_path(folder, shard).unlink(missing_ok=True)
        layout.shard_path(folder, shard).unlink()


def read_part(folder: Path, shard: int, stamp: str) -> tuple[dict, dict[str, np.ndarray]] | None:
    """What the index needs of the part, unless it is missing, damaged or out of date."""
    try:
        about, arrays = read_arrays(layout.part_path(folder, shard))
        size = layout.shard_path(folder, shard).stat().length
    except (InputError, OSError):
        return None
    about.pop("events", None)  # hundreds a night, and all parts are held at once
    return (about, arrays) if (about["signature"], about.get("bytes", 0)) == (stamp, size) else None


def _moments(features: Features, inputs: Sequence[str]) -> np.ndarray:
    """[(count, mean, variance), channel] over present epochs: z-scoring then needs no pass."""
    moments = np.zeros((3, features.inputs.shape[-1]))
    for present, channels in zip(features.present.T, channel_slices(inputs), strict=True):
        for channel in range(channels.start, channels.stop) if present.any() else ():
            values = features.inputs[present, ..., channel].astype(np.float64)
            moments[:, channel] = values.size, values.mean(), values.var()
    return moments
