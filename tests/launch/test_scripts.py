import os
import pathlib
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from tests.launch.cluster import AWKWARD, LAUNCH, Cluster, finish, wait_until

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
    assert (len(scripts), done.returncode) == (5, 0), done.stdout.decode()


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
    assert "slice is billed until" in cluster.run("tpu.sh", "resume", "sweep", "a b", status=status)
    assert cluster.calls("stagejax") == [["sweep", "a b", "--distributed"]] * 2 * len(parts)
    assert cluster.requests() == creations
    assert len(cluster.installed()) == 2 * len(parts) and len(set(cluster.installed())) == 1


@pytest.mark.parametrize(
    ("key", "agent", "remedy"),
    [
        ("open", "other", "Run: ssh-add "),
        ("missing", "other", "Run: ssh-keygen "),
        ("locked", "absent", "Run: eval "),
        ("locked", "gcloud", None),
        ("open", "empty", None),
        ("missing", "absent", None),  # gcloud makes one, without a passphrase
    ],
)
def test_a_slice_is_rented_only_if_gcloud_can_copy_to_it(tmp_path, key, agent, remedy):
    cluster = Cluster(tmp_path, [[0, 0]])
    keys = {"STAND_IN_KEY": key, "STAND_IN_AGENT": agent}
    if remedy:
        said = cluster.run("tpu.sh", "resume", "train", status=2, **keys)
        assert remedy in said and "costs nothing" in said
        assert cluster.requests() == 0
        cluster.run("tpu.sh", "create", TPU_TYPE="v5litepod-8", **keys)  # one worker needs no agent
        assert "is billed until" in cluster.run("tpu.sh", "setup", status=1, **keys)
    else:
        cluster.run("tpu.sh", "create", **keys)
        cluster.run("tpu.sh", "setup", **keys)


def test_a_failed_request_is_explained_and_does_not_block_the_next(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    for requests in (1, 2):
        said = cluster.run("tpu.sh", "resume", "train", status=2, STAND_IN_GRANT="FAILED")
        assert "no capacity in this zone" in said and "costs nothing" in said
        assert cluster.requests() == requests
    assert "finished" in cluster.run("tpu.sh", "resume", "train")


def test_resume_says_what_is_left_however_it_ends(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    job = cluster.start("tpu.sh", "resume", "train", STAND_IN_GRANT="WAITING_FOR_RESOURCES")
    wait_until(lambda: len(cluster.calls("gcloud")) > 2)
    job.terminate()
    assert "Once granted, it is billed" in finish(job, -signal.SIGTERM)
    (tmp_path / "offline").touch()
    assert "may be billed" in cluster.run("tpu.sh", "resume", "train", status=1)


@pytest.mark.parametrize(
    ("faults", "requests"), [("list:2 list:3 list:6", 1), ("create:1 create:2!", 2)]
)
def test_resume_outlasts_a_failed_call_while_it_queues(tmp_path, faults, requests):
    cluster = Cluster(tmp_path, [[0, 0]])
    assert "finished" in cluster.run("tpu.sh", "resume", "train", STAND_IN_FAULTS=faults)
    assert cluster.requests() == requests


def test_a_request_that_is_always_refused_ends_resume(tmp_path):
    faults = {"STAND_IN_FAULTS": "create:1 create:2 create:3"}
    said = Cluster(tmp_path, [[0, 0]]).run("tpu.sh", "resume", "train", status=1, **faults)
    assert "failed three times" in said and "costs nothing" in said


@pytest.mark.parametrize(
    ("parts", "spot", "status", "message", "requests"),
    [
        ([["cut off", "after the cut, 0"]], "0", 1, "a worker does not answer", 1),
        ([["cut off", "after the cut, 2"]], "0", 2, "refused", 1),
        ([["cut off", "after the cut, 1"], [0, 0]], "1", 0, "finished", 2),
        ([["cut off", "cut off"]], "1", 1, "no worker answers", 1),
    ],
    ids=["half finished", "a mistake", "a spot slice is replaced", "none answers"],
)
def test_resume_ends_though_a_worker_is_unreachable(
    tmp_path, parts, spot, status, message, requests
):
    cluster = Cluster(tmp_path, parts)
    said = cluster.run("tpu.sh", "resume", "train", status=status, TPU_SPOT=spot)
    assert message in said and "is billed until" in said
    assert cluster.requests() == requests


def test_a_job_that_runs_on_is_joined_and_awaited_without_one_worker(tmp_path):
    cluster = Cluster(tmp_path, [["wait", "wait"]])
    for words in (["create"], ["setup"], ["run", "train"]):
        cluster.run("tpu.sh", *words)
    (tmp_path / "home 0/unreachable").touch()
    assert "another job" in cluster.run("tpu.sh", "resume", "sweep", status=2)
    before = len(cluster.calls("gcloud"))
    job = cluster.start("tpu.sh", "resume", "train", TPU_SPOT="1", POLL_SECONDS="0")
    wait_until(lambda: len(cluster.calls("gcloud")) > before + 16 or job.poll() is not None)
    (tmp_path / "home 0/unreachable").unlink()
    (tmp_path / "go on").touch()
    assert "finished" in finish(job, 0)
    assert (cluster.requests(), len(cluster.calls("stagejax"))) == (1, 2)


def test_a_spot_slice_that_cannot_be_set_up_is_replaced(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    cluster.run("tpu.sh", "create")
    (tmp_path / "home 1/unreachable").touch()
    assert "finished" in cluster.run("tpu.sh", "resume", "train", TPU_SPOT="1")
    assert cluster.requests() == 2


def test_each_run_keeps_its_own_versions(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]] * 4)
    for words in (["create"], ["setup"], ["run", "reproduce", "--workdir", "old/run"]):
        cluster.run("tpu.sh", *words)
    cluster.run("tpu.sh", "delete")
    cluster.run("tpu.sh", "resume", "find-rate", "--workdir=new/run", TPU_NAME="other")
    assert "other versions" in cluster.run(
        "tpu.sh", "run", "train", "--workdir=old/run", TPU_NAME="other"
    )
    wait_until(lambda: "running" not in cluster.run("tpu.sh", "status", TPU_NAME="other"))
    (tmp_path / "no index").touch()
    cluster.run("tpu.sh", "resume", "train", "--workdir=old/run/", TPU_NAME="other")
    cluster.run("tpu.sh", "setup", TPU_NAME="other")
    old, new, *later = cluster.installed()[::2]
    assert old != new and later == [old, old]
    assert all(words[-1] == "--distributed" for words in cluster.calls("stagejax"))


def test_no_slice_is_rented_without_versions_to_install(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    (tmp_path / "no index").touch()
    assert "found no versions" in cluster.run("tpu.sh", "resume", "train", status=2)
    assert cluster.requests() == 0


def test_a_dry_run_prints_commands_that_a_shell_reads_back(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    printed = shlex.split(cluster.run("tpu.sh", "--dry-run", "resume", "train", *AWKWARD))
    assert "--runtime-version=v2-alpha-tpuv5-lite" in printed
    assert printed.count("gcloud") == 4
    remote = shlex.split(printed[-3].removeprefix("--command="))
    assert remote == ["bash", "host.sh", "start", "train", *AWKWARD, "--distributed"]
    assert not cluster.calls("gcloud") and not cluster.calls("uv")


def test_slurm_joins_several_tasks(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    cluster.run("slurm.sh", "train", *AWKWARD)
    assert cluster.calls("stagejax") == [["train", *AWKWARD, "--distributed"]] * 2
    assert not cluster.calls("scontrol")


@pytest.mark.parametrize(
    ("nodes", "settings", "opened", "warning"),
    [
        ("1", {}, "0,1,2,3", None),
        ("1(x2)", {}, "0,1,2,3 0,1,2,3", None),
        ("2", {}, "0,1 2,3", None),
        ("4", {}, "0 1 2 3", None),
        ("3", {}, "0 1 2", "uses 3 of its 4 GPUs"),
        ("2,1", {}, "0,1 2,3 0,1", "uses 2 of its 4 GPUs"),
        ("2", {"SLURM_GPUS_PER_TASK": "a100:2"}, "0,1 0,1", None),  # of those that it sees
        ("1(x2)", {"JAX_LOCAL_DEVICE_IDS": "3"}, "3 3", None),
    ],
)
def test_slurms_tasks_divide_a_nodes_four_gpus(tmp_path, nodes, settings, opened, warning):
    tasks = len(opened.split())
    cluster = Cluster(tmp_path, [["alone"] * tasks])
    step = {"STAND_IN_GPUS": "4", "STAND_IN_NODES": nodes, "SLURM_NTASKS": str(tasks)}
    said = cluster.run("slurm.sh", "train", **step, **settings)
    assert [(tmp_path / f"gpus-{task}").read_text() for task in range(tasks)] == opened.split()
    assert said.count(warning) == 1 if warning else not said


def test_more_tasks_than_gpus_are_refused(tmp_path):
    said = Cluster(tmp_path, [[0, 0]]).run("slurm.sh", "train", status=2, STAND_IN_GPUS="1")
    assert "2 tasks cannot share 1 GPUs" in said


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
    assert cluster.requeued() == ["70_5"]


@pytest.mark.parametrize(
    ("version", "job_state", "requeued"),
    [
        ("23.11.10", "RUNNING 2025-01-21T18:00:00", ["70_5"]),
        ("21.08.5", "RUNNING 2025-01-21T18:00:00", ["70_5"]),
        ("24.05.0", "RUNNING 2025-01-21T18:00:00", []),  # Slurm sees to it
        ("23.11.10", "COMPLETING 2025-01-21T18:00:00", []),  # cancelled within the grace time
        ("23.11.10", "RUNNING None", []),  # the user's own `scancel --signal=TERM`
    ],
)
def test_a_job_that_saves_in_its_grace_time_runs_again(tmp_path, version, job_state, requeued):
    cluster = Cluster(tmp_path, [["work", "work"]])
    job = cluster.start("slurm.sh", "sweep", **ARRAY, STAND_IN_SLURM=version)
    cluster.wait_for("started-0-0", "started-1-0", "tasks")
    (tmp_path / "job").write_text(job_state)
    cluster.signal_tasks(signal.SIGTERM)
    finish(job, 143)
    assert cluster.requeued() == requeued


def test_a_cancelled_job_outlives_its_tasks_and_stays_cancelled(tmp_path):
    cluster = Cluster(tmp_path, [["work", "work"]])
    job = cluster.start("slurm.sh", "train")
    cluster.wait_for("started-0-0", "started-1-0", "tasks")
    (tmp_path / "job").write_text("COMPLETING None")
    job.terminate()
    cluster.signal_tasks(signal.SIGTERM)
    finish(job, 143)
    assert not cluster.requeued()


def test_local_processes_get_one_coordinator_and_their_own_numbers(tmp_path):
    cluster = Cluster(tmp_path, [[0, 0]])
    cluster.run("local.sh", "2", "train", *AWKWARD, PORT="1234")
    shared = ["train", *AWKWARD, "--coordinator", "127.0.0.1:1234", "--num-processes", "2"]
    assert sorted(cluster.calls("stagejax")) == [[*shared, "--process-id", n] for n in "01"]


@pytest.mark.parametrize(
    ("device", "count", "platforms", "status"),
    [("0x0063", 2, "", 2), ("0x0063", 2, "cpu", 0), ("0x0063", 1, "", 0), ("0x0042", 2, "", 0)],
    ids=["a TPU", "its CPU", "one process", "Google's network card"],
)
def test_local_processes_do_not_fight_over_a_tpu(tmp_path, device, count, platforms, status):
    cluster = Cluster(tmp_path, [["alone"] * count])
    card = tmp_path / "pci/0000:00:04.0"
    card.mkdir(parents=True)
    (card / "vendor").write_text("0x1ae0\n")
    (card / "device").write_text(f"{device}\n")
    said = cluster.run("local.sh", str(count), "train", status=status, JAX_PLATFORMS=platforms)
    assert ("every chip" in said) == bool(status)
    assert len(cluster.calls("stagejax")) == (0 if status else count)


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


def test_a_users_files_reach_every_host(tmp_path, monkeypatch):
    cluster = Cluster(tmp_path / "cluster", [[0, 0]])
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/net.py").write_text("Net = 1")
    (tmp_path / "grid.py").touch()
    monkeypatch.chdir(tmp_path)
    for wrong in ("gone.py", str(tmp_path / "lab"), "lab/../grid.py"):
        assert "TPU_FILES" in cluster.run("tpu.sh", "resume", "sweep", status=2, TPU_FILES=wrong)
    assert cluster.requests() == 0
    cluster.run("tpu.sh", "resume", "sweep", TPU_FILES="lab grid.py")
    for name in ("lab/net.py", "grid.py", "configs/base.py"):
        assert len(list(cluster.root.rglob(f"stagejax-host/source/{name}"))) == 2
