"""Two real processes with two devices each, on loopback."""

import ipaddress
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import stagejax
from stagejax.cli import main
from stagejax.runtime import joining
from stagejax.training.rate_finder import find_rate
from tests.failures.two_hosts import CROWDED, RATES, SETTINGS, sweep_command
from tests.launch.cluster import LAUNCH, Cluster, finish, free_port, wait_until
from tests.tiny import tiny_config, tiny_flags, untimed

pytestmark = pytest.mark.xdist_group("hosts")

# What stagejax itself says. Any other line has leaked from a library.
OURS = r"(train|evaluate|prepare|jobs?)[ :]|compiling|resuming|waiting for|\d jobs"
OURS += r"|stagejax: stopped|(unet|recurrent|sim0-\d+): |preparing"

STEPS_UNTIL_KILLED = """
import os, signal, sys
import jax, numpy as np
from stagejax.runtime import hosts, joining
joining.join_processes(f"127.0.0.1:{sys.argv[1]}", 2, int(sys.argv[2]))
step = jax.pmap(lambda x: jax.lax.psum(x, "devices"), "devices")
with hosts.together():
    for number in range(4):
        if number == 2 and not hosts.is_primary():
            os.kill(os.getpid(), signal.SIGKILL)
        jax.device_get(step(np.ones(1)))
"""


@pytest.fixture(scope="module")
def alone(shards, tmp_path_factory):
    run = stagejax.train(tiny_config(SETTINGS), shards, tmp_path_factory.mktemp("one"), devices=1)
    stagejax.evaluate(run)
    return run


@pytest.fixture(scope="module")
def pair(shards, tmp_path_factory):
    """The folder that tests.failures.two_hosts leaves, with each process's status and output."""
    folder, port = tmp_path_factory.mktemp("two"), free_port()
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.failures.two_hosts", str(port), me, shards, folder],
            cwd=LAUNCH.parent,
            env={**os.environ, "JAX_NUM_CPU_DEVICES": "2", "TF_CPP_MIN_LOG_LEVEL": "3"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for me in "01"
    ]
    try:
        outputs = [process.communicate(timeout=1800)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert (folder / "report1.json").exists(), outputs
    return folder, [process.returncode for process in processes], outputs


@pytest.fixture(scope="module")
def reports(pair):
    return [json.loads((pair[0] / f"report{me}.json").read_text()) for me in (0, 1)]


@pytest.fixture
def two_devices(monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    monkeypatch.delenv("TF_CPP_MIN_LOG_LEVEL")  # set by importing JAX here, not by a user's shell


def stray_lines(output):
    return [line for line in output.splitlines() if line and not re.match(OURS, line)]


def assert_same_run(folder, alone):
    for row, expected in zip(untimed(folder), untimed(alone.path), strict=True):
        assert row == pytest.approx(expected, rel=1e-4)
    results = [json.loads((f / "results.json").read_text()) for f in (folder, alone.path)]
    assert len(results[0]["nights"]) == 3
    assert results[0]["pooled"] == results[1]["pooled"]
    for path in (alone.path / "predictions").glob("*[0-9].csv"):
        ours, theirs = (
            np.genfromtxt(file, delimiter=",")[1:, 3:]
            for file in (folder / "predictions" / path.name, path)
        )
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("name", ["whole", "single"])
def test_two_hosts_train_and_evaluate_as_one_device_does(pair, reports, alone, name):
    assert_same_run(pair[0] / "runs" / name, alone)
    assert reports[0][name] == reports[1][name]


def test_the_rate_finder_runs_on_both(reports, shards):
    expected = find_rate(tiny_config(SETTINGS), shards, **RATES, devices=1).losses
    assert reports[0]["losses"] == reports[1]["losses"] == pytest.approx(expected, rel=1e-4)


def test_a_reproduction_runs_on_both(pair, reports):
    assert [report["reproduced"] for report in reports] == [0, 0]
    assert "Reproducing" in (pair[0] / "zhai/report.html").read_text()


def test_no_host_waits_in_a_collective_while_shards_are_prepared(pair, reports):
    assert not any(report["in a collective"] for report in reports)
    assert (pair[0] / "shards are done").exists()
    assert [path.name for path in (pair[0] / "prepared").iterdir()] == ["shards"]


@pytest.mark.parametrize("name", CROWDED)
def test_hosts_with_more_devices_than_segments(pair, shards, tmp_path, name):
    run = stagejax.train(tiny_config(SETTINGS | CROWDED[name]), shards, tmp_path, devices=1)
    stagejax.evaluate(run)
    assert_same_run(pair[0] / "runs" / name, run)


def test_only_one_host_writes(pair, reports):
    assert reports[0]["writes"] and not reports[1]["writes"]
    assert {path.name for path in pair[0].rglob("ocdbt.*")} == {"ocdbt.process_0"}


def test_hosts_share_a_sweeps_jobs_out_and_stop_together(pair, reports, alone):
    assert reports[0]["apart"] == reports[1]["apart"]
    first, (placement, jobs) = reports[0]["apart"]
    assert first == "interrupted" and list(jobs.values()) == ["done"] * 3
    assert placement == "3 jobs, 1 at a time on each of 2 hosts, each on 2 devices"
    assert all(report["wrote apart"] for report in reports)
    assert not [*(pair[0] / "apart").rglob("damaged"), *(pair[0] / "apart").glob(".queue*")]
    assert_same_run(pair[0] / "apart/runs/default/fold0-seed0", alone)
    assert len((pair[0] / "apart/results.csv").read_text().splitlines()) == 1 + 3 * 3


def test_every_socket_is_on_loopback(reports):
    for report in reports:
        addresses = [ipaddress.ip_address(a.removeprefix("::ffff:")) for a in report["addresses"]]
        assert addresses and all(address.is_loopback for address in addresses)


def test_sigterm_to_one_saves_on_all_and_one_device_resumes(pair, reports, alone, shards):
    assert reports[0]["stopped"] == reports[1]["stopped"]
    assert reports[0]["stopped"].startswith("Interrupted: stopped and saved at step 5;")
    folder = pair[0] / "runs" / "stopped"
    assert [path.name for path in (folder / "checkpoints").iterdir()] == ["5"]
    stagejax.evaluate(stagejax.train(tiny_config(SETTINGS), shards, folder, devices=1))
    assert_same_run(folder, alone)


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        ("unwritable", r"checkpoints/\d+: cannot be written"),
        ("different", r"processes 0 and 1 differ in config"),
        ("missing", r"nowhere: does not exist"),
        ("unreadable", r"shards1/\S+tfrecord-\d+: the shard is damaged"),
        ("unvalidated", r"shards0/\S+tfrecord-\d+: the shard is damaged"),
    ],
)
def test_a_failure_on_one_host_is_the_same_error_on_both(reports, mishap, message):
    assert all(re.search(f"^InputError: .*{message}", report[mishap]) for report in reports)


def test_the_survivor_of_a_kill_says_so_and_exits():
    port = str(free_port())
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", STEPS_UNTIL_KILLED, port, me],
            env={**os.environ, "JAX_NUM_CPU_DEVICES": "1", "TF_CPP_MIN_LOG_LEVEL": "3"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for me in "01"
    ]
    assert not finish(processes[1], -signal.SIGKILL)
    (line,) = finish(processes[0], 1).splitlines()
    assert "process 0 has lost touch" in line


def test_a_survivor_with_several_devices_ends_too(pair):
    """One of its devices may go on waiting for another, until JAX misses the heartbeat."""
    _, statuses, outputs = pair
    assert statuses[0] in (1, -signal.SIGABRT) and statuses[1] == -signal.SIGKILL
    if statuses[0] == 1:
        (last,) = stray_lines(outputs[0])
        assert "process 0 has lost touch" in last
    assert not stray_lines(outputs[1])


@pytest.mark.usefixtures("two_devices")
def test_the_killed_sweep_goes_on_under_slurm_and_ends_on_a_tpu(
    pair, alone, shards, tmp_path, capsys
):
    workdir = shutil.copytree(pair[0] / "runs" / "sweep", tmp_path / "it's a sweep")
    command, run = sweep_command(shards, workdir), workdir / "runs" / "default" / "fold0-seed0"

    slurm = Cluster(tmp_path / "slurm")
    job = slurm.start("slurm.sh", *command)
    wait_until(lambda: (run / "checkpoints" / "8").exists() or job.poll() is not None)
    assert job.poll() is None, job.communicate()[0]
    held = int((slurm.root / "tasks").read_text().split()[1])
    os.kill(held, signal.SIGSTOP)  # so that the run cannot end meanwhile
    try:
        second = ["train", *tiny_flags(SETTINGS), f"--data={shards}", f"--workdir={run}"]
        assert main(second) == 2
        assert "in use by another stagejax process" in capsys.readouterr().err
        job.send_signal(signal.SIGUSR1)
        slurm.wait_for("signalled")
    finally:
        os.kill(held, signal.SIGCONT)
    output = finish(job, 143)
    assert "resuming from step 6" in output and output.count("stopped and saved") == 2
    assert not stray_lines(output)
    assert slurm.calls("scontrol") == [["requeue", "70"]]

    Cluster(tmp_path / "tpu").run("tpu.sh", "resume", *command)
    assert_same_run(run, alone)
    assert len((workdir / "results.csv").read_text().splitlines()) == 1 + 2 * 3


def test_a_port_in_use_is_refused():
    taken = socket.create_server(("127.0.0.1", 0))
    with taken, pytest.raises(stagejax.InputError, match="cannot listen"):
        joining.join_processes(f"127.0.0.1:{taken.getsockname()[1]}", 2, 0)
