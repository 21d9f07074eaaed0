import os
import pathlib
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from tests.launch.cluster import AWKWARD, LAUNCH, Cluster, finish

ARRAY = {
    "SLURM_ARRAY_JOB_ID": "70",
    "SLURM_ARRAY_TASK_ID": "5",
    "SLURM_ARRAY_TASK_MIN": "3",
    "SLURM_ARRAY_TASK_MAX": "6",
    "SLURM_ARRAY_TASK_COUNT": "4",
}


def test_scripts_pass_shellcheck():
    path = os.pathsep.join([str(pathlib.Path(sys.executable).parent), os.environ["PATH"]])
    scripts = sorted(LAUNCH.glob("*.sh"))
    done = subprocess.run([shutil.which("shellcheck", path=path), *scripts], capture_output=True)
    assert (len(scripts), done.returncode) == (4, 0), done.stdout.decode()


def test_a_slice_from_creation_to_deletion(tmp_path):
    cluster = Cluster(tmp_path, [["work", "hang"]])
    cluster.run("tpu.sh", "create", TPU_SPOT="1")
    assert "--spot" in cluster.calls("gcloud")[1]
    assert cluster.run("tpu.sh", "status") == "idle\nidle\n"
    cluster.run("tpu.sh", "setup")
    cluster.run("tpu.sh", "run", "train", *AWKWARD)
    cluster.wait_for("started-0-0", "started-1-0")
    assert cluster.run("tpu.sh", "status") == "running\nrunning\n"

    assert "already running" in cluster.run("tpu.sh", "run", "train", *AWKWARD)
    assert "another job" in cluster.run("tpu.sh", "run", "sweep", status=2)
    assert "Stop it first" in cluster.run("tpu.sh", "setup", status=2)
    assert cluster.calls("stagejax") == [["train", *AWKWARD, "--distributed"]] * 2
    assert cluster.run("tpu.sh", "logs").count("stagejax train") == 2
    assert cluster.run("tpu.sh", "logs", "1").count("stagejax train") == 1

    cluster.run("tpu.sh", "stop", GRACE_SECONDS="2")
    assert cluster.run("tpu.sh", "status") == "exited 143\nexited 137\n"
    cluster.run("tpu.sh", "delete")
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("parts", "status", "creations"),
    [
        ([["preempted", "work"], ["work", "killed"], [0, 0]], 0, 2),
        ([[2, 2]], 2, 1),
        ([[1, 0]] * 3, 1, 1),
    ],
    ids=["preempted, then a crash", "a mistake is not retried", "three crashes"],
)
def test_resume_starts_again_until_there_is_an_outcome(tmp_path, parts, status, creations):
    cluster = Cluster(tmp_path, parts)
    assert "billed" in cluster.run("tpu.sh", "resume", "sweep", "a b", status=status)
    assert cluster.calls("stagejax") == [["sweep", "a b", "--distributed"]] * 2 * len(parts)
    assert [words[3] for words in cluster.calls("gcloud")].count("create") == creations


def test_a_dry_run_prints_commands_that_a_shell_reads_back(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    printed = shlex.split(cluster.run("tpu.sh", "--dry-run", "resume", "train", *AWKWARD))
    assert "--runtime-version=v2-alpha-tpuv5-lite" in printed
    assert printed.count("gcloud") == 4
    remote = shlex.split(printed[-3].removeprefix("--command="))
    assert remote == ["bash", "host.sh", "start", "train", *AWKWARD, "--distributed"]
    assert not cluster.calls("gcloud")


def test_slurm_joins_several_tasks(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    cluster.run("slurm.sh", "train", *AWKWARD)
    assert cluster.calls("stagejax") == [["train", *AWKWARD, "--distributed"]] * 2
    assert not cluster.calls("scontrol")


def test_an_array_member_takes_its_share(tmp_path):
    cluster = Cluster(tmp_path, [["alone"]])
    cluster.run("slurm.sh", "sweep", **ARRAY, SLURM_NTASKS="1")
    assert "not train" in cluster.run("slurm.sh", "train", status=2, **ARRAY)
    gaps = ARRAY | {"SLURM_ARRAY_TASK_COUNT": "3"}
    assert "gaps" in cluster.run("slurm.sh", "sweep", status=2, **gaps)
    assert cluster.calls("stagejax") == [["sweep", "--shard=2/4"]]


def test_only_the_member_that_is_out_of_time_is_requeued(tmp_path):
    cluster = Cluster(tmp_path, [["work", "work"]])
    job = cluster.start("slurm.sh", "sweep", **ARRAY)
    cluster.wait_for("started-0-0", "started-1-0", "tasks")
    job.send_signal(signal.SIGUSR1)
    finish(job, 143)
    assert cluster.calls("scancel") == [["--signal=TERM", "70_5"]]
    assert cluster.calls("scontrol") == [["requeue", "70_5"]]


def test_a_cancelled_job_outlives_its_tasks_and_stays_cancelled(tmp_path):
    cluster = Cluster(tmp_path, [["work", "work"]])
    job = cluster.start("slurm.sh", "train")
    cluster.wait_for("started-0-0", "started-1-0", "tasks")
    for pid in (job.pid, *map(int, (tmp_path / "tasks").read_text().split())):
        os.kill(pid, signal.SIGTERM)
    finish(job, 143)
    assert not cluster.calls("scontrol")


def test_local_processes_get_one_coordinator_and_their_own_numbers(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    cluster.run("local.sh", "2", "train", *AWKWARD, PORT="1234")
    shared = ["train", *AWKWARD, "--coordinator", "127.0.0.1:1234", "--num-processes", "2"]
    assert sorted(cluster.calls("stagejax")) == [[*shared, "--process-id", n] for n in "01"]


@pytest.mark.parametrize("other", ["work", "hang"])
def test_when_a_local_process_dies_the_other_is_ended(tmp_path, other):
    # The survivor holds the output open, so this returns only once it has gone.
    cluster = Cluster(tmp_path, [[other, "killed"]])
    cluster.run("local.sh", "2", "train", status=137, GRACE_SECONDS="0")


def test_sigterm_reaches_the_local_processes(tmp_path):
    cluster = Cluster(tmp_path, [["work", "work"]])
    job = cluster.start("local.sh", "2", "train")
    cluster.wait_for("started-0-0", "started-1-0")
    job.terminate()
    finish(job, 143)
