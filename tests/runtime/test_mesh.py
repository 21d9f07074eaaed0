import numpy as np
import pytest

from stagejax import InputError, get_config
from stagejax.runtime.mesh import Mesh, describe
from stagejax.training.step import Learner
from tests.tiny import tiny_config


@pytest.mark.parametrize(
    ("preset", "devices", "hosts", "data", "time", "taking_part"),
    [
        ("olsen", 1, 1, 1, 1, 1),
        ("olsen", 2, 1, 2, 1, 2),
        ("olsen", 3, 1, 2, 1, 2),
        ("olsen", 8, 1, 2, 4, 8),
        ("olsen", 256, 64, 2, 128, 256),
        ("olsen:segment_256", 16, 4, 8, 2, 16),
        ("olsen:segment_1", 8, 1, 8, 1, 8),
        ("watch", 4, 1, 3, 1, 3),
        ("watch", 8, 1, 6, 1, 6),
        ("watch", 16, 4, 6, 1, 12),
        ("watch", 64, 16, 6, 1, 48),
    ],
)
def test_presets_on_slices(preset, devices, hosts, data, time, taking_part):
    config = get_config(preset)
    mesh = Learner.from_config(config).mesh(config.train, devices, hosts)
    assert mesh == (config.train.batch_size, data, time, taking_part, hosts)


@pytest.mark.parametrize("seed", range(40))
def test_every_epoch_reaches_as_many_devices(seed):
    rng = np.random.default_rng(seed)
    hosts, each, parts, factor = map(int, rng.integers(1, (6, 9, 3, 13)))
    train = tiny_config({"train.batch_size": parts * factor, "train.accumulate": parts}).train
    mesh = Mesh.best(train, hosts * each, hosts, 2 ** int(rng.integers(4)))
    shards = [shard for host in range(hosts) for shard in mesh.shards(host, 21)]
    sent = np.zeros((train.batch_size, 21 + mesh.time))
    for rows, epochs in shards:
        sent[np.ix_(rows, epochs)] += 1
    assert len(shards) <= hosts * each and len(shards) % hosts == 0 and mesh.rows % parts == 0
    assert (sent[:, :21] == mesh.devices // mesh.busy).all()
    in_order = [epoch for _, epochs in shards[: mesh.time] for epoch in epochs]
    assert in_order[:21] == list(range(21))
    if factor % (hosts * each) == 0:
        assert mesh.data == hosts * each


def test_a_batch_for_each_device():
    assert Mesh.best(tiny_config({"train.batch_per_device": 3}).train, 4, 1, 8)[:3] == (12, 4, 1)


def test_a_batch_must_divide_into_its_accumulated_parts():
    train = tiny_config({"train.batch_size": 5, "train.accumulate": 2}).train
    with pytest.raises(InputError, match="batch of 5 cannot be taken in 2 equal parts"):
        Mesh.best(train, 1, 1, 1)


def test_what_is_said():
    assert describe(2, 0, 1, "cpu") == "2 x cpu"
    assert describe(6, 2, 1, "cpu") == "6 x cpu (2 more stand idle)"
    assert describe(4, 1, 2, "cpu") == "4 x cpu (each segment in 2 time shards; 1 more stands idle)"
