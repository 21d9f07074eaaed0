"""host.sh by itself, as on Compute Engine: packed in a checkout, and run by a startup script."""

import json
import shutil
import subprocess
import tarfile

import pytest

from tests.launch.cluster import AWKWARD, LAUNCH, Cluster, finish


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    shutil.copytree(LAUNCH, folder / "launch")
    for name in ("stagejax", "configs"):
        (folder / name).mkdir()
    for name in ("README.md", "LICENSE"):
        (folder / name).touch()
    (folder / "pyproject.toml").write_text('dependencies = ["jax>=1"]')
    return folder


def boot(cluster, archive, host, *words, **environment):
    cluster.environment.pop("HOME", None)
    machine = {"HOST_FOLDER": str(cluster.root / f"vm {host}"), "STAND_IN_HOST": str(host)}
    environment = {"RETRY_SECONDS": "0"} | machine | environment
    return cluster.start("host.sh", "resume", archive, *words, **environment)


def test_versions_change_only_when_they_must_or_on_request(tmp_path, checkout):
    cluster, archive = Cluster(tmp_path / "cluster", [[0, 0]]), tmp_path / "job.tar.gz"

    def packed():
        cluster.run(checkout / "launch/host.sh", "pack", archive)
        with tarfile.open(archive) as files:
            return files.extractfile("stagejax-versions.txt").read().split()[-1]

    first = packed()
    assert packed() == first and len(cluster.calls("uv")) == 1
    (checkout / "pyproject.toml").write_text('dependencies = ["jax>=2"]')
    assert packed() == first and len(cluster.calls("uv")) == 2
    (tmp_path / "job.versions.txt").unlink()
    assert packed() != first
    (checkout / "pyproject.toml").write_text('dependencies = ["jax>=900"]')
    assert packed() == b"jax==900"


@pytest.mark.parametrize(
    ("parts", "status"),
    [([["killed", 1], [0, 0]], 0), ([[2, 2]], 2), ([[143, 143]], 143), ([[1, 1]] * 3, 1)],
    ids=["a crash", "a mistake", "a shutdown", "three crashes"],
)
def test_each_vm_starts_again_until_there_is_an_outcome(tmp_path, checkout, parts, status):
    cluster, archive = Cluster(tmp_path / "cluster", parts), tmp_path / "job.tar.gz"
    cluster.run(checkout / "launch/host.sh", "pack", archive)
    for vm in [boot(cluster, archive, host, "train", *AWKWARD) for host in (0, 1)]:
        finish(vm, status)
    assert cluster.calls("stagejax") == [["train", *AWKWARD]] * 2 * len(parts)
    assert cluster.installed() == ["101", "101"]


def test_a_vm_installs_again_only_for_another_archive(tmp_path, checkout):
    cluster, archive = Cluster(tmp_path / "cluster", [["alone"]] * 3), tmp_path / "job.tar.gz"
    for extra in ("tpu", "cuda"):
        cluster.run(checkout / "launch/host.sh", "pack", archive, extra)
        finish(boot(cluster, archive, 0, "train"), 0)
    finish(boot(cluster, archive, 0, "train"), 0)
    installs = [words[-1] for words in cluster.calls("uv") if words[1] == "install"]
    assert [word.rpartition("source")[2] for word in installs] == ["[tpu]", "[cuda]"]


def test_a_job_is_told_the_commits_that_were_packed(tmp_path, checkout, monkeypatch):
    cluster, archive = Cluster(tmp_path / "cluster", [["alone"]]), tmp_path / "job.tar.gz"
    git = ["git", "-C", checkout, "-c", "user.name=a", "-c", "user.email=a@example.org"]
    for words in ("init -q", "add README.md", "commit -q --no-gpg-sign -m first", "rev-parse HEAD"):
        commit = subprocess.check_output([*git, *words.split()], text=True).strip()
    (checkout / "README.md").write_text("changed")
    monkeypatch.chdir(tmp_path)  # the user's folder, which is in no repository
    cluster.run(checkout / "launch/host.sh", "pack", archive)
    finish(boot(cluster, archive, 0, "train"), 0)
    assert json.loads((cluster.root / "commits-0").read_text()) == [f"{commit}-dirty", ""]


def test_a_job_that_stop_had_to_kill_stays_stopped(tmp_path, checkout):
    cluster, archive = Cluster(tmp_path / "cluster", [["hang"]]), tmp_path / "job.tar.gz"
    cluster.run(checkout / "launch/host.sh", "pack", archive)
    (cluster.root / "started-1-0").touch()
    vm = boot(cluster, archive, 0, "train")
    cluster.wait_for("started-0-0")
    cluster.run("host.sh", "stop", HOST_FOLDER=str(cluster.root / "vm 0"), GRACE_SECONDS="0")
    assert "exited 137" in finish(vm, 143)


def test_an_archive_without_versions_is_installed_with_a_notice(tmp_path, checkout):
    cluster = Cluster(tmp_path / "cluster", [["alone"]])
    archive = shutil.make_archive(tmp_path / "own", "gztar", checkout)
    assert "newest versions" in finish(boot(cluster, archive, 0, "train"), 0)


def test_mistakes_are_explained(tmp_path, checkout):
    cluster = Cluster(tmp_path / "cluster", [["alone"]])
    assert "no archive" in finish(boot(cluster, tmp_path / "gone", 0, "train"), 2)
    assert "absolute" in cluster.run("host.sh", "status", status=2, HOST_FOLDER="here")
    (checkout / "pyproject.toml").unlink()
    said = cluster.run(checkout / "launch/host.sh", "pack", tmp_path / "job.tar.gz", status=2)
    assert "no checkout" in said
