"""Damaged files and full disks."""

import gc
import logging
import random
import re
import resource
import shutil
import subprocess
from unittest.mock import Mock

import numpy as np
import orbax.checkpoint as ocp
import pytest

import stagejax
from stagejax.cli import main
from stagejax.data.shards import Shards
from stagejax.evaluation.results import outdated_notice
from stagejax.store.checkpoints import Checkpoints
from stagejax.store.progress import Progress
from stagejax.system.paths import as_path
from tests.failures.two_hosts import at_step
from tests.launch.cluster import wait_until
from tests.tiny import assert_trees_close, save_checkpoints, tiny_config, tiny_flags, untimed

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")

STATE = {"weights": {"kernel": np.random.default_rng(0).random(2000)}, "step": np.arange(3)}


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip(path):
    content = bytearray(path.read_bytes())
    content[int(len(content) * random.Random(path.name).uniform(0.3, 0.6))] ^= 1
    path.write_bytes(content)


def delete(path):
    path.unlink()


def spoil(checkpoint):
    for path in checkpoint.glob("state/**/d/*"):
        flip(path)


@pytest.fixture
def warnings(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("stagejax"), "propagate", True)
    return caplog


@pytest.mark.parametrize("damage", [truncate, flip, delete])
def test_any_damage_to_a_checkpoint_is_harmless_or_named(tmp_path, damage, warnings, capfd):
    save_checkpoints(tmp_path / "whole", STATE, Progress(1, 1), Progress(2, 2), keep=2)
    files = [
        path for path in (tmp_path / "whole" / "checkpoints" / "2").rglob("*") if path.is_file()
    ]
    resumed_at = []
    for number, file in enumerate(files):
        run = shutil.copytree(tmp_path / "whole", tmp_path / str(number))
        damage(run / file.relative_to(tmp_path / "whole"))
        state, progress = Checkpoints(as_path(run)).resume()
        assert_trees_close(state, STATE)
        assert progress == Progress(progress.step, progress.step)
        named = f"{run}/checkpoints/2: the checkpoint is damaged" in warnings.text
        assert named == (progress.step == 1) == (run / "damaged" / "2").exists()
        resumed_at.append(progress.step)
    assert resumed_at.count(1) >= 3
    assert all("stagejax" in record.name for record in warnings.records)
    assert all(line.startswith("warning: ") for line in capfd.readouterr().err.splitlines())


@pytest.mark.parametrize("damage", [truncate, flip])
def test_many_failures_of_one_read_make_one_error(tmp_path, caplog, damage):
    state = {str(n): np.random.default_rng(n).random(2000) for n in range(60)}
    checkpoints = save_checkpoints(tmp_path, state, Progress(1, 1))
    for path in tmp_path.glob("checkpoints/1/state/ocdbt*/d/*"):
        damage(path)
    with pytest.raises(stagejax.InputError, match="is damaged"):
        checkpoints.restore(1)
    gc.collect()
    assert not caplog.records


def test_what_the_kept_checkpoints_call_best_survives_a_restart(tmp_path):
    steps = ((1, 1), (2, 1), (3, 1), (4, 4), (5, 4))
    progresses = (Progress(step, best, best) for step, best in steps)
    checkpoints = save_checkpoints(tmp_path, STATE, *progresses, keep=3)
    assert checkpoints.steps == [1, 3, 4, 5]
    save_checkpoints(tmp_path, STATE, Progress(6, 4, 4), keep=3)
    assert sorted(path.name for path in checkpoints.folder.iterdir()) == ["4", "5", "6"]


def test_losing_the_best_checkpoint_does_not_lose_the_run(tmp_path, warnings):
    progresses = (Progress(step, 1, 1, best_score=0.5) for step in (1, 2, 3))
    save_checkpoints(tmp_path, STATE, *progresses, keep=2)
    spoil(tmp_path / "checkpoints" / "1")
    assert Checkpoints(as_path(tmp_path)).resume()[1] == Progress(3, 3, 3, best_score=0.5)
    assert "the best step, 1, is lost" in warnings.text


def test_training_falls_back_and_ends_as_it_would_have(trained, shards, tmp_path, warnings):
    run = shutil.copytree(trained, tmp_path / "run")
    spoil(run / "checkpoints" / "12")
    with pytest.raises(stagejax.InputError, match="checkpoints/12: the checkpoint is damaged"):
        stagejax.load_run(run, "latest")
    stagejax.train(tiny_config(), shards, run, devices=1)
    assert "checkpoints/12: the checkpoint is damaged" in warnings.text
    for name in ("model.npz", "checkpoints/12/progress/metadata"):
        assert (run / name).read_bytes() == (trained / name).read_bytes()
    assert untimed(run) == untimed(trained)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


FAULTS = {
    "timeout": TimeoutError("timed out"),
    "bucket": ValueError("UNAVAILABLE: Error reading gs://bucket/state/manifest.ocdbt"),
    "disk": ValueError("FAILED_PRECONDITION: Failed to read [OS error 5: EIO Input/output error]"),
    "memory": MemoryError(),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_error_in_reading_changes_nothing(trained, shards, tmp_path, monkeypatch, fault, capsys):
    run = shutil.copytree(trained, tmp_path / "run")
    flags = [*tiny_flags({"train.max_steps": 14}), f"--data={shards}", f"--workdir={run}"]
    before, restore, faults = contents(run), ocp.CheckpointManager.restore, [FAULTS[fault]] * 7

    def flaky(*arguments, **options):
        if faults:
            raise faults.pop()
        return restore(*arguments, **options)

    monkeypatch.setattr(ocp.CheckpointManager, "restore", flaky)
    monkeypatch.setattr("stagejax.store.checkpoints._RETRY_AFTER_S", (0, 0, 0, 0))
    assert main(["train", *flags, "--devices=1", "--restart"]) == 2
    assert "checkpoints/12: cannot be read" in capsys.readouterr().err
    assert contents(run) == before and len(faults) == 2
    assert main(["train", *flags, "--devices=1"]) == 0
    assert "resuming from step 12" in capsys.readouterr().err and not (run / "damaged").exists()


def test_a_file_that_seems_missing_is_no_damage_while_the_storage_fails(tmp_path, monkeypatch):
    checkpoints = save_checkpoints(tmp_path, STATE, Progress(1, 1))
    monkeypatch.setattr(ocp.CheckpointManager, "restore", Mock(side_effect=FileNotFoundError))
    monkeypatch.setattr(type(checkpoints.folder), "read_bytes", Mock(side_effect=OSError(5, "EIO")))
    monkeypatch.setattr("stagejax.store.checkpoints._RETRY_AFTER_S", (0, 0))
    with pytest.raises(stagejax.InputError, match=r"cannot be read \(EIO"):
        checkpoints.resume()


@pytest.mark.parametrize("loss", [spoil, shutil.rmtree])
def test_starting_again_takes_the_users_word(trained, shards, tmp_path, loss, capsys):
    run = shutil.copytree(trained, tmp_path / "run")
    for checkpoint in (run / "checkpoints").iterdir():
        loss(checkpoint)
    before = contents(run)
    command = ["train", *tiny_flags(), f"--data={shards}", f"--workdir={run}", "--devices=1"]
    assert main(command) == (2 if loss is spoil else 0) and contents(run) == before
    assert main([*command, "--config.train.max_steps=13"]) == 2 and contents(run) == before
    assert re.search("holds no whole checkpoint.*--restart", capsys.readouterr().err)
    assert main([*command, "--restart"]) == 0 and untimed(run) == untimed(trained)
    for name in ("model.npz", "results.json", "metrics.jsonl"):
        assert (run / "damaged" / name).read_bytes() == before[run / name]


def test_a_damaged_model_is_written_again(trained, shards, tmp_path):
    run = shutil.copytree(trained, tmp_path / "run")
    truncate(run / "model.npz")
    assert "not finished (damaged)" in outdated_notice(as_path(run))
    stagejax.train(tiny_config(), shards, run, devices=1)
    assert (run / "model.npz").read_bytes() == (trained / "model.npz").read_bytes()


@pytest.mark.parametrize("damage", [truncate, flip, delete])
def test_a_damaged_shard_is_named_and_its_remedy_works(manifest, shards, tmp_path, damage):
    copy = shutil.copytree(shards, tmp_path / "shards")
    shard = copy / "stagejax-nights.tfrecord-00002"
    damage(shard)
    with pytest.raises(stagejax.InputError, match=f"{shard}: the shard is damaged.*Delete it"):
        Shards(copy).features(2)
    shard.unlink(missing_ok=True)
    stagejax.prepare(manifest, tiny_config(), copy, workers=0)
    assert shard.read_bytes() == (shards / shard.name).read_bytes()


def test_a_checkpoint_that_cannot_be_written_leaves_the_last_one(tmp_path):
    checkpoints = save_checkpoints(tmp_path, STATE, Progress(1, 1))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(stagejax.InputError, match="checkpoints/2: cannot be written"):
            save_checkpoints(tmp_path, STATE, Progress(2, 2))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in checkpoints.folder.iterdir()] == ["1"]
    assert_trees_close(checkpoints.restore(1)[0], STATE)


@pytest.fixture
def disk(tmp_path):
    """A small disk, and a function that leaves only so many bytes of it free."""
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small tmpfs needs root")

    def leave(free_bytes):
        (tmp_path / "ballast").write_bytes(bytes(shutil.disk_usage(tmp_path).free - free_bytes))

    yield leave
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def only_error(capfd):
    lines = capfd.readouterr().err.splitlines()
    ours = ("train", "prepare", "unet:", "compiling", "warning: sim")
    (error,) = [line for line in lines if line and not line.startswith(ours)]
    return error


@pytest.mark.parametrize("free_bytes", [0, 12288, 40960])
def test_a_full_disk_is_one_error_and_the_run_resumes(
    trained, shards, tmp_path, disk, free_bytes, capfd
):
    run = tmp_path / "run"
    command = ["train", *tiny_flags(), f"--data={shards}", f"--workdir={run}", "--devices=1"]

    def fill():
        wait_until((run / "checkpoints" / "4").exists)
        disk(free_bytes)

    with at_step(5, fill):
        assert main(command) == 2
    error = only_error(capfd)
    assert "cannot be written" in error and ("No space left" in error or "disk is full" in error)
    (tmp_path / "ballast").unlink()
    assert main(command) == 0
    assert "resuming from step 4" in capfd.readouterr().err
    assert (run / "model.npz").read_bytes() == (trained / "model.npz").read_bytes()
    assert untimed(run) == untimed(trained)


@pytest.mark.parametrize("free_bytes", [0, 4096, 20480])
def test_export_completes_after_a_full_disk(trained, tmp_path, disk, free_bytes, capfd):
    command = ["export", str(trained), f"--out={tmp_path / 'out'}", "--no-stablehlo"]
    disk(free_bytes)
    assert main(command) == 2 and "No space left" in only_error(capfd)
    with pytest.raises(stagejax.InputError):
        stagejax.load_run(tmp_path / "out")
    (tmp_path / "ballast").unlink()
    assert main(command) == 0
    assert stagejax.load_run(tmp_path / "out").weights == stagejax.load_run(trained).weights
    assert main(command) == 2 and "is not an empty folder" in only_error(capfd)


def test_prepare_continues_after_a_full_disk(manifest, shards, tmp_path, disk, capfd):
    command = ["prepare", str(manifest), *tiny_flags(), f"--out={tmp_path / 'out'}", "--workers=0"]
    disk(2 * (shards / "stagejax-nights.tfrecord-00000").stat().st_size)
    assert main(command) == 2
    assert "No space left" in only_error(capfd)
    with pytest.raises(stagejax.InputError, match="is unfinished"):
        Shards(tmp_path / "out")
    (tmp_path / "ballast").unlink()
    assert main(command) == 0
    assert Shards(tmp_path / "out").fingerprint == Shards(shards).fingerprint
