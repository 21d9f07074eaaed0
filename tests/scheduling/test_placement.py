import itertools

import pytest

from stagejax import InputError
from stagejax.experiments.placing import Plan, step_bytes
from stagejax.runtime.devices import Devices
from stagejax.scheduling import placement
from stagejax.scheduling.placement import Placement, divide, place
from stagejax.system import resources
from tests.tiny import tiny_config


@pytest.mark.parametrize(
    ("devices", "jobs", "least", "expected"),
    [
        (8, 15, 0, Placement(8, 1)),
        (8, 5, 0, Placement(5, 1)),
        (8, 3, 0, Placement(3, 2)),
        (8, 2, 0, Placement(2, 4)),
        (8, 15, 2.5, Placement(2, 4)),
        (8, 15, 8.5, None),
    ],
)
def test_a_hosts_devices_are_divided(devices, jobs, least, expected):
    assert divide(devices, jobs, least) == expected


def test_no_device_is_given_twice_and_no_worker_lacks_a_job():
    for devices, jobs in itertools.product(range(1, 17), range(1, 20)):
        found = divide(devices, jobs, 0)
        assert found.workers == min(devices, jobs) and found.workers * found.devices <= devices


@pytest.mark.parametrize(
    ("jobs", "job_gb", "at_once", "expected"),
    [
        (40, 0, None, Placement(16, threads=1)),
        (3, 0, None, Placement(3, threads=6)),
        (40, 8.5, None, Placement(4, threads=4)),  # 10 GB each of the 40 that may be used
        (40, 30, None, None),
        (40, 30, 2, Placement(2, threads=8)),
        (40, 0, 1, None),
        (1, 0, None, None),
    ],
)
def test_a_plain_cpu_is_divided_by_cores_and_memory(monkeypatch, jobs, job_gb, at_once, expected):
    monkeypatch.setattr(placement, "Devices", lambda _: Devices(1))
    monkeypatch.setattr(resources, "cores", lambda: 16)
    monkeypatch.setattr(resources, "memory_bytes", lambda: 50e9)
    assert place(jobs, lambda: job_gb * 1e9, None, at_once) == expected
    assert place(jobs, lambda: job_gb * 1e9, 1, at_once) is None


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_an_enclosing_group_counts(tmp_path, monkeypatch, membership, file):
    (tmp_path / file).with_name("step").mkdir(parents=True)
    (tmp_path / file).write_text("1000\n")
    (tmp_path / file.replace("job/", "job/step/")).write_text("max\n")
    (tmp_path / "cgroup").write_text(f"{membership}\n")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIPS", tmp_path / "cgroup")
    assert resources.memory_bytes() == 1000


def test_a_steps_memory_follows_the_rows_that_it_takes_at_once():
    small, large, parted = (
        step_bytes(tiny_config({"train.batch_size": size, "train.accumulate": parts}))
        for size, parts in ((64, 1), (256, 1), (256, 4))
    )
    assert large == pytest.approx(4 * small, rel=0.05) and parted == small


def test_a_step_that_recomputes_takes_less_memory():
    whole, recomputed = (
        step_bytes(tiny_config({"train.batch_size": 64, "model.remat": x})) for x in (False, True)
    )
    inputs = 64 * 16 * 6 * 22 * 4
    assert inputs < recomputed < 0.8 * whole


def test_a_batch_that_follows_the_devices_keeps_them_all():
    configs = {"a": tiny_config(), "b": tiny_config({"train.batch_per_device": 1})}
    plan = Plan.of(configs | {"c": tiny_config()}, 4, None)
    assert (plan.beside, plan.in_turn) == (("a", "c"), ("b",))
    assert plan.describe("job") == (
        "2 jobs, 2 at a time, each on 2 devices; then 1 job, one at a time on all devices"
    )
    with pytest.raises(InputError, match="--at-once: cannot be 0"):
        Plan.of(configs, 4, 0)
