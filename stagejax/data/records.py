"""Writes recordings as TFRecords, one a file, and describes the folder to TFDS."""

import tempfile
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np

from stagejax.data import layout
from stagejax.data.tf_import import tensorflow, tensorflow_datasets
from stagejax.system.paths import Path, write_atomic

_RECORD_HEADER_BYTES = 12  # a length and its checksum


def feature_spec(shape: Sequence[int], dtype: np.dtype | str, inputs: int) -> Any:
    features = tensorflow_datasets().features

    def per_epoch(shape: Sequence[int], dtype: Any) -> Any:
        # Raw bytes lie in the file as they do in memory, so a segment is one positioned read.
        return features.Tensor(shape=(None, *shape), dtype=np.dtype(dtype).type, encoding="bytes")

    return features.FeaturesDict(
        {
            "recording": features.Text(),
            "subject": features.Text(),
            "cohort": features.Text(),
            "onset_s": features.Scalar(np.float32),
            "inputs": per_epoch(shape, dtype),
            "present": per_epoch((inputs,), np.uint8),
            "stages": per_epoch((), np.int8),
        }
    )


def write_record(path: Path, example: dict[str, Any]) -> int:
    """Writes a shard of one example, and returns where in the file its inputs begin."""
    tf = tensorflow()
    inputs = example["inputs"]
    spec = feature_spec(inputs.shape[1:], inputs.dtype, example["present"].shape[1])
    # Left alone, each process orders the fields differently, and the offset would be only its own.
    unordered = tf.train.Example.FromString(spec.serialize_example(example))
    record = unordered.SerializeToString(deterministic=True)
    # By way of memory: TensorFlow's own writes are not atomic, and have other errors and buckets.
    staged = f"ram://{uuid.uuid4().hex}"
    with tf.io.TFRecordWriter(staged) as writer:
        writer.write(record)
    with tf.io.gfile.GFile(staged, "rb") as file:
        content = file.read()
    tf.io.gfile.remove(staged)
    write_atomic(path, content)
    return _RECORD_HEADER_BYTES + record.index(inputs.tobytes())


def write_dataset_info(folder: Path, spec: Any, shard_lengths: list[int], size_bytes: int) -> None:
    """Makes `folder` a dataset that `tfds.builder_from_directory` opens."""
    tfds = tensorflow_datasets()
    with tempfile.TemporaryDirectory() as scratch:
        template = tfds.core.ShardedFileTemplate(
            data_dir=Path(scratch),
            template=layout.SHARD_TEMPLATE,
            dataset_name=layout.DATASET,
            filetype_suffix="tfrecord",
        )
        identity = tfds.core.DatasetIdentity(
            name=layout.DATASET,
            version=tfds.core.Version(f"{layout.FORMAT_VERSION}.0.0"),
            data_dir=scratch,
            module_name="stagejax",
        )
        info = tfds.core.DatasetInfo(builder=identity, features=spec, disable_shuffling=True)
        info.set_file_format("tfrecord")
        split = tfds.core.SplitInfo(
            layout.SPLIT, shard_lengths, size_bytes, template.replace(split=layout.SPLIT)
        )
        info.set_splits(tfds.core.SplitDict([split]))
        info.write_to_directory(scratch)
        for name in ("features.json", layout.FINISHED):
            write_atomic(folder / name, (Path(scratch) / name).read_bytes())
