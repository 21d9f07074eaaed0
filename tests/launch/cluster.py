"""Runs the launch scripts with a PATH on which no real gcloud, Slurm or installer can be found."""

import json
import os
import pathlib
import shlex
import shutil
import socket
import subprocess
import sys
import time

import pytest

LAUNCH = pathlib.Path(__file__).parents[2] / "launch"
AWKWARD = ["a b", "it's", '"x"', "$HOME", "`id`; *", "back\\slash", "", "two\nlines", "é&", "~"]
_TOOLS = """
bash sh cat cksum cp date dirname flock git grep gzip mkdir mktemp mv rm setsid sleep tail tar true
"""
_STAND_INS = (
    "gcloud",
    "python3",
    "srun",
    "scancel",
    "scontrol",
    "ssh-add",
    "ssh-keygen",
    "stagejax",
)


class Cluster:
    """Two hosts. `parts` are what each does at each start; without them the real command runs."""

    def __init__(self, root, parts=None):
        self.root = root
        (root / "bin").mkdir(parents=True)
        for tool in _TOOLS.split():
            (root / "bin" / tool).symlink_to(shutil.which(tool) or pytest.skip(f"needs {tool}"))
        program = [sys.executable, "-IS", str(pathlib.Path(__file__).with_name("stand_ins.py"))]
        for path in (root / "uv", *(root / "bin" / name for name in _STAND_INS)):
            path.write_text(f'#!/bin/sh\nexec {shlex.join(program)} {path.name} "$@"\n')
            path.chmod(0o755)
        self.environment = {
            **{k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "TPU_"))},
            "PATH": str(root / "bin"),
            "STAND_INS": str(root),
            "XDG_STATE_HOME": str(root / "own machine"),
            "PCI_DEVICES": str(root / "pci"),
            "STAND_IN_PORT": str(free_port()),
            "TPU_NAME": "slice",
            "TPU_ZONE": "zone",
            "TPU_TYPE": "v5litepod-16",
            "POLL_SECONDS": "0.1" if parts else "3",
            "SLURM_JOB_ID": "70",
            "SLURM_NTASKS": "2",
            **({"STAND_IN_PARTS": json.dumps(parts)} if parts else {}),
        }

    def start(self, script, *words, **environment):
        return subprocess.Popen(
            [LAUNCH / script, *words],
            env=self.environment | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, script, *words, status=0, **environment):
        return finish(self.start(script, *words, **environment), status)

    def calls(self, tool):
        path = self.root / "calls"
        calls = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
        return [words for name, *words in calls if name == tool]

    def requeued(self):
        return [words[1] for words in self.calls("scontrol") if words[0] == "requeue"]

    def requests(self):
        return [words[3] for words in self.calls("gcloud")].count("create")

    def installed(self):
        """JAX's version at each installation on a host."""
        return (self.root / "installed").read_text().split()

    def signal_tasks(self, number):
        for pid in (self.root / "tasks").read_text().split():
            os.kill(int(pid), number)

    def wait_for(self, *names):
        wait_until(lambda: all((self.root / name).exists() for name in names))


def finish(process, status):
    output = process.communicate(timeout=1800)[0]
    assert process.returncode == status, output
    return output


def wait_until(condition):
    deadline = time.monotonic() + 1800
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
