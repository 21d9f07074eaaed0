import csv

import pytest

import stagejax
from stagejax import InputError
from stagejax.config import make_grid
from stagejax.experiments import sweep as sweeping
from tests.tiny import SETTINGS, tiny_config, untimed


def grid(axes, **options):
    settings = {**SETTINGS, "train.max_steps": 2, "data.folds": 2}
    return make_grid("base", axes, settings=settings, **options)


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_a_dry_run_checks_every_point_and_writes_nothing(shards, tmp_path):
    good = grid({"model.width": (4, 5)}, folds="all", seeds=(0, 1))
    swept = stagejax.sweep(good, shards, tmp_path, dry_run=True, shard=(1, 4))
    assert swept.jobs == {"runs/width=4/fold1-seed0": "to do", "runs/width=4/fold1-seed1": "to do"}
    with pytest.raises(InputError, match=r"point width=0: config\.model\.width"):
        stagejax.sweep(grid({"model.width": (4, 0)}), shards, tmp_path)
    assert not list(tmp_path.iterdir())


def test_failures_do_not_stop_the_rest_and_finished_jobs_are_skipped(shards, tmp_path, monkeypatch):
    rates = grid({"train.learning_rate": (1e38, 0.01)}, folds="all")
    first = stagejax.sweep(rates, shards, tmp_path, shard=(0, 2), devices=1)
    assert list(first.jobs.values()) == ["failed", "done"]
    assert "not finite" in next(iter(first.errors.values()))

    train, trained = sweeping.train, []
    monkeypatch.setattr(
        sweeping, "train", lambda *a, **k: trained.append(a[2].name) or train(*a, **k)
    )
    summary = stagejax.sweep(rates, shards, tmp_path, devices=1).summary
    assert trained == ["fold0-seed0", "fold1-seed0", "fold1-seed0"]
    assert [(row["runs"], row["missing_runs"]) for row in summary] == [(0, 2), (2, 0)]
    table = rows(tmp_path / "results.csv")
    assert sorted(row["recording"] for row in table) == [f"sim0-000{n}" for n in range(6)]

    changed = stagejax.sweep(rates, shards, tmp_path, overrides={"classes": 3}, devices=1)
    assert all("classes was 4 and is now 3" in error for error in changed.errors.values())
    assert len(changed.errors) == 4 and not changed.summary


def test_other_front_ends_are_prepared_once_from_the_source(shards, tmp_path):
    inputs = grid({"frontend.inputs": [("watch_counts",)], "train.learning_rate": (0.01, 0.02)})
    assert not stagejax.sweep(inputs, shards, tmp_path, devices=1).errors
    assert [path.name for path in (tmp_path / "shards").iterdir()] == ["watch_counts"]
    assert [row["frontend.inputs"] for row in rows(tmp_path / "summary.csv")] == [
        "watch_counts"
    ] * 2


def test_jobs_side_by_side_end_as_they_would_alone(shards, trained, tmp_path, monkeypatch):
    train, tried = sweeping.train, []

    def cramped(config, *places, devices, **options):
        tried.append((config.seed, devices))
        if tried[-1] == (2, 1):
            raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        if config.seed == 2:
            raise InputError("seed", "is unlucky", "Take another")
        return train(config, *places, devices=devices, **options)

    monkeypatch.setattr(sweeping, "train", cramped)
    seeds = make_grid(tiny_config(), {"seed_of": {"grid": {}}}, seeds=(1, 0, 2))
    swept = stagejax.sweep(seeds, shards, tmp_path, devices=2)
    assert swept.placement == "3 jobs, 2 at a time, each on 1 device"
    assert sorted(tried) == [(0, 1), (1, 1), (2, 1), (2, 2)]
    assert list(swept.jobs.values()) == ["done", "done", "failed"]
    assert list(swept.errors.values()) == ["seed: is unlucky. Take another."]
    for name in ("model.npz", "results.json"):
        assert (tmp_path / list(swept.jobs)[1] / name).read_bytes() == (trained / name).read_bytes()
    assert untimed(tmp_path / list(swept.jobs)[1]) == untimed(trained)


def test_members_train_side_by_side(shards, trained, tmp_path):
    run = stagejax.train(tiny_config({"members": 2}), shards, tmp_path, devices=2)
    first, second = ((member.path / "model.npz").read_bytes() for member in run.members)
    assert first == (trained / "model.npz").read_bytes() != second
