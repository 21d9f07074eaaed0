"""SIGKILL inside writes, and SIGTERM. benchmarks/kills.py has twenty more."""

import os
import pathlib
import signal
from unittest import mock

import pytest

import stagejax
from benchmarks.kills import Moment, kill_and_finish, run_victim
from tests.tiny import tiny_config, tiny_flags


def test_prepare_killed_between_a_shard_and_its_part(manifest, shards, tmp_path):
    command = ["prepare", str(manifest), *tiny_flags(), "--workers=1", "--out"]
    assert not kill_and_finish(command, tmp_path / "out", shards, [Moment(r"parts/00002", 2)])


def test_train_killed_inside_a_checkpoint(shards, tmp_path):
    stagejax.train(tiny_config(), shards, tmp_path / "whole", devices=1)
    command = ["train", *tiny_flags(), f"--data={shards}", "--devices=1", "--workdir"]
    moments = [Moment(r"checkpoints/12\.orbax", 6, 0.005)]
    assert not kill_and_finish(command, tmp_path / "run", tmp_path / "whole", moments)


def test_sigterm_during_the_last_step_still_stops_a_sweep(shards, tmp_path):
    def validate(_variables):
        os.kill(os.getpid(), signal.SIGTERM)
        return {"loss": 1.0, "accuracy": 0.0, "kappa": 0.0}

    terminate = mock.patch("stagejax.experiments.networks.validator", lambda *_: validate)
    with terminate, pytest.raises(stagejax.Interrupted):
        overrides = {"folds": "0", "seeds": "0,1"}
        stagejax.sweep(
            tiny_config({"train.max_steps": 4}), shards, tmp_path, overrides=overrides, devices=1
        )
    assert [path.parent.name for path in tmp_path.rglob("model.npz")] == ["fold0-seed0"]


def test_a_sweep_in_processes_with_a_loss_of_ones_own_is_killed(shards, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "1")
    loss = pathlib.Path(__file__).parents[2] / "examples" / "focal.py"
    flags = [
        *tiny_flags({"train.loss": f"{loss}:focal"}),
        "--config.folds=0",
        "--config.seeds=0,1,2",
    ]
    command = ["sweep", *flags, f"--data={shards}", "--at-once=2", "--workdir"]
    folder = tmp_path / "sweep"
    assert run_victim(command, folder, Moment(r"results\.json", 1))
    kept = {path: path.stat().st_mtime_ns for path in folder.rglob("results.json")}
    assert not run_victim(command, folder, None)
    assert kept and kept == {path: path.stat().st_mtime_ns for path in kept}
    assert len(list(folder.rglob("results.json"))) == 3
