"""What a folder of shards holds. docs/formats.md describes it for readers without stagejax."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from stagejax.system.paths import Path

FORMAT_VERSION = 1
DATASET = "stagejax"
SPLIT = "nights"  # TFDS refuses "all"; people are split at load time
SHARD_TEMPLATE = "{DATASET}-{SPLIT}.{FILEFORMAT}-{SHARD_INDEX}"

PLAN = "plan.json"  # written first: claims the folder for one front end
INDEX = "index.npz"
METADATA = "metadata.json"
FINISHED = "dataset_info.json"  # written last, and without it TFDS sees no dataset either


def shard_path(folder: Path, shard: int) -> Path:
    return folder / f"{DATASET}-{SPLIT}.tfrecord-{shard:05d}"


def part_path(folder: Path, shard: int) -> Path:
    """Where a prepared recording's share of the index lies. It marks the recording as done."""
    return folder / "parts" / f"{shard:05d}.npz"


@dataclasses.dataclass(frozen=True)
class StoredRecording:
    """A recording in the shards. Its inputs lie `offset` bytes into shard number `shard`.

    Attributes:
        subject: The person; `listed` is their name in the source, on its `roster` if it has one.
        traits: The manifest's further columns.
        marks: Digests of its signal and its scoring, by which it is known under any name.
    """

    name: str
    subject: str
    cohort: str
    split: str | None
    fold: int | None
    epochs: int
    onset_s: float
    shard: int
    offset: int
    listed: str = ""
    roster: str | None = None
    traits: dict[str, str] = dataclasses.field(default_factory=dict)
    marks: Sequence[str] = ()


def epoch_checksums(inputs: np.ndarray) -> np.ndarray:
    """A wrapping sum of each epoch's words.

    A TFRecord's own checksum covers the whole night, so it cannot vouch for a slice.
    """
    return epoch_words(inputs).sum(axis=1, dtype=np.int32).view(np.uint32)


def epoch_words(inputs: np.ndarray) -> np.ndarray:
    """Returns a view of the inputs as `[epoch, word]`, in the words that checksums add up."""
    raw = inputs.reshape(len(inputs), np.prod(inputs.shape[1:], dtype=int)).view(np.uint8)
    return raw.view(np.int32 if raw.shape[1] % 4 == 0 else np.uint16)
