"""What reading shards from a bucket costs."""

import collections
import concurrent.futures
import os
import pickle
import shutil
import tempfile
import types

import numpy as np
import pytest

from stagejax.data import shards as reader
from stagejax.system import ranges
from stagejax.system.paths import Path

BUFFER_BYTES = 64 << 20


@pytest.fixture
def fetched(monkeypatch, tmp_path):
    """Bytes by shard, counted as TensorFlow's BufferedGcsRandomAccessFile fetches them."""
    counts, real_open = collections.Counter(), type(Path()).open

    class Buffered:
        def __init__(self, path):
            self.path, self.position, self.held = os.fspath(path), 0, range(0)

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        def seek(self, position):
            self.position = position

        def read(self, count=-1):
            with open(self.path, "rb") as file:
                content = file.read()
            if self.position not in self.held:
                self.held = range(self.position, min(self.position + BUFFER_BYTES, len(content)))
                counts[self.path] += len(self.held)
            piece = content[self.position :] if count < 0 else content[self.position :][:count]
            self.position += len(piece)
            return piece

    def open_in_bucket(path, *args, **options):
        return Buffered(path) if "tfrecord" in path.name else real_open(path, *args, **options)

    monkeypatch.setattr(type(Path()), "open", open_in_bucket)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(ranges, "_KEEP_FREE_BYTES", 0)
    return counts


def read_single_epochs(shards, monkeypatch):
    """Twenty batches, in threads as tf.data reads them."""
    local = reader.Shards(shards)
    batches = np.random.default_rng(0).integers(-1, local.starts[-1], (20, 256, 1))
    expected = local.read(batches)
    monkeypatch.setattr(reader, "is_local", lambda _: False)
    opened = pickle.loads(pickle.dumps(local))
    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        np.testing.assert_array_equal(list(threads.map(opened.read, batches)), expected)
    return {str(path): path.stat().st_size for path in shards.glob("*tfrecord*")}


def test_each_shard_is_fetched_once(shards, fetched, monkeypatch, tmp_path):
    sizes = read_single_epochs(shards, monkeypatch)
    assert fetched == sizes
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_one_warning_and_costs_only_time(shards, fetched, monkeypatch):
    room, warnings = iter([1 << 40, 1 << 40, 0]), []
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=next(room)))
    monkeypatch.setattr(ranges.logger, "warning", lambda *words: warnings.append(words))
    sizes = read_single_epochs(shards, monkeypatch)
    assert sorted(fetched[path] / size for path, size in sizes.items()) == [1, 1, 20, 20, 20, 20]
    assert len(warnings) == 1


@pytest.mark.usefixtures("fetched")
def test_a_range_past_a_copys_end_does_not_reach_into_the_next(tmp_path):
    copies, target = ranges.LocalCopies(), memoryview(bytearray(2))
    for name in ("abc", "xyz"):
        (tmp_path / name).write_text(name)
        copies.read_ranges(str(tmp_path / name), [(0, target)])
    copies.read_ranges(str(tmp_path / "xyz"), [(1, target)])
    assert target == b"yz"
    for offset in (2, 4):
        with pytest.raises(ValueError, match="cut short"):
            copies.read_ranges(str(tmp_path / "abc"), [(offset, target)])
