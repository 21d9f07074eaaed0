import pathlib
import shutil
from unittest.mock import Mock

import numpy as np
import pytest

from stagejax import InputError
from stagejax.data import layout
from stagejax.data import shards as reader
from stagejax.data.cohort import open_cohort
from stagejax.data.pipeline import Batch, TrainingBatches
from stagejax.data.segments import Pattern
from stagejax.features import valid_epochs
from stagejax.runtime.mesh import Mesh
from tests.tiny import tiny_config

SHARDS = pathlib.Path(__file__).parents[1] / "release/stored/1/shards"


@pytest.mark.parametrize("sampling", ["balanced", "uniform", "shuffled"])
def test_a_batch_holds_training_people_with_their_own_labels_and_masks(sampling):
    config = tiny_config({"segment.sampling": sampling, "data.validation_fraction": 0.0})
    cohort = open_cohort(SHARDS, config)
    cohort.shards.present[::5, 0] = False
    batches = TrainingBatches(cohort, config, Pattern(16, context=2), 200)
    ((batch,),) = batches.blocks(range(3, 4), 1, [(range(200), range(20))])

    epochs = batches.epochs(3)
    inside = epochs >= 0
    stored = np.concatenate([cohort.shards.features(night).inputs for night in range(3)])
    np.testing.assert_array_equal(batch.inputs[inside], stored[epochs[inside]])
    owners = np.searchsorted(cohort.shards.starts, epochs, side="right") - 1
    assert set(owners[inside]) == set(cohort.nights("train")) and not inside.all()
    assert all(len(set(row[row >= 0])) == 1 for row in owners)
    assert all((np.diff(row[row >= 0]) == 1).all() for row in epochs)
    np.testing.assert_array_equal(batch.labels, np.append(cohort.labels, -1)[epochs[:, 2:-2]])
    np.testing.assert_array_equal(batch.present[inside], cohort.shards.present[epochs[inside]])
    assert not batch.present[~inside].any()


@pytest.mark.parametrize("seed", range(6))
def test_each_device_gets_its_own_rows_and_time_of_the_same_batches(seed):
    rng, config = np.random.default_rng(seed), tiny_config({"seed": seed})
    hosts, time, length, first = (int(rng.choice(x)) for x in ((1, 2), (1, 2, 4), (1, 3, 8), 9))
    mesh, steps = Mesh(4, 2, time, 8, hosts), range(first, first + 7)
    batches = TrainingBatches(open_cohort(SHARDS, config), config, Pattern(13, context=1), 4)
    whole = [one for (one,) in batches.blocks(range(steps.stop), 1, [(range(4), range(15))])]
    shards = mesh.shards(hosts - 1, 15)
    blocks = list(batches.blocks(steps, length, shards))
    for place, step in enumerate(steps):
        for (rows, epochs), found in zip(shards, blocks[place // length], strict=True):
            inputs, present, labels = (x[2 * (place % length) :][:2] for x in found)
            expected = Batch(*(x[rows] for x in whole[step]))
            held = len(range(15)[epochs.start : epochs.stop])
            assert inputs.shape[:2] == (2, -(-15 // time)) and not present[:, held:].any()
            np.testing.assert_array_equal(inputs[:, :held], expected.inputs[:, epochs[:held]])
            np.testing.assert_array_equal(present[:, :held], expected.present[:, epochs[:held]])
            np.testing.assert_array_equal(labels, expected.labels)


@pytest.mark.parametrize("shape", [(3, 1, 1), (4, 1, 1)], ids=["half words", "words"])
def test_checksums_are_wrapping_sums_of_unsigned_words(shape):
    inputs = np.full((2, *shape), -2.0, np.float16)  # 0xC000
    expected = 3 * 0xC000 if shape[0] == 3 else 2 * 0xC000C000 % 2**32
    assert layout.epoch_checksums(inputs).tolist() == [expected] * 2


def test_a_changed_byte_is_named_and_a_passing_fault_is_not(tmp_path, monkeypatch):
    config = tiny_config({"data.validation_fraction": 0.0})
    cohort = open_cohort(shutil.copytree(SHARDS, tmp_path / "shards"), config)
    batches, shards = TrainingBatches(cohort, config, Pattern(24), 8), [(range(8), range(24))]
    faults, read = [TimeoutError()], reader.read_ranges
    monkeypatch.setattr(layout, "epoch_checksums", Mock(wraps=layout.epoch_checksums))
    ((expected,),) = batches.blocks(range(1), 1, shards)
    assert not layout.epoch_checksums.called  # tf.data's own check has passed

    def flaky(*arguments):
        if faults:
            raise faults.pop()
        read(*arguments)

    monkeypatch.setattr(reader, "read_ranges", flaky)
    np.testing.assert_array_equal(
        next(batches.blocks(range(1), 1, shards))[0].inputs, expected.inputs
    )
    for night in cohort.nights("train"):
        stored = cohort.shards.recordings[night]
        content = bytearray(
            (path := layout.shard_path(cohort.shards.path, stored.shard)).read_bytes()
        )
        content[stored.offset + 1000] ^= 1
        path.write_bytes(content)
    with pytest.raises(InputError, match=r"tfrecord-\d+: the shard is damaged \(its checksum"):
        next(batches.blocks(range(1), 1, shards))


def test_an_epoch_needs_all_inputs_or_any():
    present = np.array([[True, True], [True, False], [False, False]])
    assert valid_epochs(present, "all").tolist() == [True, False, False]
    assert valid_epochs(present, "any").tolist() == [True, True, False]
    assert valid_epochs(present[None], "any").tolist() == [[True, True, False]]
