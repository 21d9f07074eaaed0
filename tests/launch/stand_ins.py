"""Local stand-ins for gcloud, OpenSSH, uv and Slurm's tools, and the `stagejax` that they start.

Run as `stand_ins.py TOOL ARGUMENT...`. They know only the flags that the real tools document, and
keep their state in the folder that STAND_INS names.
"""

import argparse
import contextlib
import json
import os
import pathlib
import re
import shutil
import signal
import subprocess
import sys
import time

ROOT = pathlib.Path(os.environ["STAND_INS"])
STATE = ROOT / "state"
HOSTS = 2
KEY = os.environ.get("STAND_IN_KEY", "open")  # gcloud's: missing, open or locked
AGENT = os.environ.get("STAND_IN_AGENT", "gcloud")  # whose key it holds; or empty, or absent
GRANT = os.environ.get("STAND_IN_GRANT", "ACTIVE")  # what becomes of a request
# Calls of gcloud that fail: "list:2" is the second list; "create:1!" fails after taking effect.
FAULTS = os.environ.get("STAND_IN_FAULTS", "").split()
GPUS = int(os.environ.get("STAND_IN_GPUS", 0))  # on each of Slurm's nodes


def parse(words, positional=0, values=(), switches=(), repeated=()):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("names", nargs="*")
    for flag in values:
        parser.add_argument(f"--{flag}", required=flag != "project")
    for flag in switches:
        parser.add_argument(f"--{flag}", action="store_true")
    for flag in repeated:
        parser.add_argument(f"--{flag}", action="append")
    args = parser.parse_args(words)
    assert len(args.names) == positional, words
    return args


def calls(tool):
    """Those so far, with this one."""
    every = map(json.loads, (ROOT / "calls").read_text().splitlines())
    return [words for name, *words in every if name == tool]


def gcloud(words):
    call = f"{words[3]}:{[earlier[3] for earlier in calls('gcloud')].count(words[3])}"
    if call in FAULTS or (ROOT / "offline").exists():
        return "cannot reach the service"
    status = tpus(words)
    return "the connection was lost" if f"{call}!" in FAULTS else status


def is_unreachable(host):
    return (ROOT / f"home {host}" / "unreachable").exists()


def tpus(words):
    assert words[:2] == ["compute", "tpus"]
    positional, values, switches = {
        "queued-resources create": (
            1,
            ["node-id", "accelerator-type", "runtime-version"],
            ["spot"],
        ),
        "queued-resources list": (0, ["filter", "format"], []),
        "queued-resources describe": (1, ["format"], []),
        "queued-resources delete": (1, [], ["force"]),
        "tpu-vm scp": (3, ["worker"], []),
        "tpu-vm ssh": (1, ["worker", "command"], []),
    }[" ".join(words[2:4])]
    repeated = ["ssh-flag"] if words[3] == "ssh" else []
    values, switches = [*values, "zone", "project"], [*switches, "quiet"]
    args = parse(words[4:], positional, values, switches, repeated)
    name, state = STATE.read_text().split() if STATE.exists() else (None, None)
    if words[3] == "create":
        assert state is None, "the name is taken"
        STATE.write_text(f"{args.names[0]} WAITING_FOR_RESOURCES")
    elif words[3] == "list":
        assert args.format == "value(state.state)"
        if state and re.search(args.filter.removeprefix("name~"), f"queuedResources/{name}"):
            print(state)
        if state == "WAITING_FOR_RESOURCES":
            for host in range(HOSTS if GRANT == "ACTIVE" else 0):
                (ROOT / f"home {host}").mkdir()
            if state != GRANT:
                STATE.write_text(f"{name} {GRANT}")
    elif words[3] == "describe":
        assert args.format == "value(state.failedData.error.message)"
        print("no capacity in this zone" if state == "FAILED" else "")
    elif words[3] == "delete":
        assert state in ("SUSPENDED", "FAILED") or args.force
        STATE.unlink()
        for home in ROOT.glob("home *"):
            shutil.rmtree(home)
    elif state != "ACTIVE":
        return "no such TPU"
    else:
        assert args.names[-1].rstrip(":") == name
        hosts = range(HOSTS) if args.worker == "all" else [int(args.worker)]
        if words[3] == "ssh":
            # The others answer all the same, and the first status that is not 0 is gcloud's.
            statuses = [255 if is_unreachable(host) else ssh(host, args.command) for host in hosts]
            return next(filter(None, statuses), 0)
        # As gcloud 528's VerifyKeyInAgent, which only warns if the agent lists nothing.
        if len(hosts) > 1 and AGENT == "other":
            return "SSH Key is not present in the SSH agent."
        if AGENT != "gcloud" and KEY == "locked":
            return "stalled, asking for a passphrase"
        if any(map(is_unreachable, hosts)):
            return 255
        for host in hosts:
            for source in args.names[:-1]:
                shutil.copy(source, ROOT / f"home {host}")
    return 0


def ssh(host, command):
    """Afterwards the session is hung up on, as when the connection drops."""
    home = ROOT / f"home {host}"
    environment = {**os.environ, "HOME": str(home), "STAND_IN_HOST": str(host)}
    session = subprocess.Popen(
        ["sh", "-c", command],
        cwd=home,
        env=environment,
        start_new_session=True,
        stdout=subprocess.PIPE,
        text=True,
    )
    print(session.communicate()[0], end="")
    with contextlib.suppress(ProcessLookupError):
        os.killpg(session.pid, signal.SIGHUP)
    return session.returncode


def ssh_add(words):
    assert words == ["-l"]
    if AGENT in ("empty", "absent"):
        return 1 if AGENT == "empty" else 2
    print(f"3072 SHA256:{AGENT} someone@somewhere (RSA)")
    return 0


def ssh_keygen(words):
    assert words[:-1] in (["-lf"], ["-y", "-P", "", "-f"])
    assert words[-1].endswith("/.ssh/google_compute_engine")
    if KEY == "missing" or (KEY == "locked" and words[0] == "-y"):
        return 255
    print("ssh-rsa AAAA" if words[0] == "-y" else "3072 SHA256:gcloud someone@somewhere (RSA)")
    return 0


def python3(words):
    assert words[:3] == ["-m", "pip", "install"]
    args = parse(words[3:], 1, ["target"], ["quiet"])
    assert args.names == ["uv"]
    (pathlib.Path(args.target) / "bin").mkdir(parents=True)
    shutil.copy(ROOT / "uv", pathlib.Path(args.target) / "bin")


def jax_version(path):
    """The version that a file of requirements pins, or else the index's newest."""
    pinned = re.search(r"^jax==(\d+)$", path.read_text(), re.MULTILINE) if path.exists() else None
    return int(pinned[1]) if pinned else 100 + len(calls("uv"))  # a release after every call


def uv(words):
    if words[0] == "venv":
        folder = parse(words[1:], 1, ["python"], ["quiet"]).names[0]
        (pathlib.Path(folder) / "bin").mkdir(parents=True)
    elif words[:2] == ["pip", "compile"]:
        values = ["python-version", "python-platform", "extra", "output-file"]
        args = parse(words[2:], 1, values, ["quiet", "no-header", "no-annotate"])
        if (ROOT / "no index").exists():
            return "cannot reach the index"
        output = pathlib.Path(args.output_file)
        least = re.search(r'"jax>=(\d+)', pathlib.Path(args.names[0]).read_text())[1]
        output.write_text(f"jax=={max(jax_version(output), int(least))}\n")
    else:
        assert words[:2] == ["pip", "install"]
        args = parse(words[2:], 1, ["python", "constraint"], ["quiet"])
        source = pathlib.Path(args.names[0].rpartition("[")[0])
        assert all((source / name).exists() for name in ("pyproject.toml", "README.md", "configs"))
        assert " " not in args.constraint and pathlib.Path(args.constraint).exists()
        with open(ROOT / "installed", "a") as installed:
            print(jax_version(pathlib.Path(args.constraint)), file=installed)
        shutil.copy(ROOT / "bin" / "stagejax", pathlib.Path(args.python).parent)
    return 0


def srun(words):
    """STAND_IN_NODES has each node's tasks, as Slurm writes them: 2(x3),1."""
    assert words[0] == "--kill-on-bad-exit=1"
    layout, tasks = os.environ.get("STAND_IN_NODES", os.environ["SLURM_NTASKS"]), []
    for count, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", layout):
        for _ in range(int(repeats or 1)):
            here = range(len(tasks), len(tasks) + int(count))
            step = {
                "SLURM_STEP_TASKS_PER_NODE": layout,
                "SLURM_GTIDS": ",".join(map(str, here)),
                **({"SLURM_GPUS_ON_NODE": str(GPUS)} if GPUS else {}),
            }
            for local, host in enumerate(here):
                own = {"SLURM_LOCALID": str(local), "STAND_IN_HOST": str(host)}
                tasks.append(subprocess.Popen(words[1:], env=os.environ | step | own))
    (ROOT / "tasks").write_text(" ".join(str(task.pid) for task in tasks))
    codes = [task.wait() for task in tasks]
    return max(code if code >= 0 else 128 - code for code in codes)


def scancel(words):
    number = signal.Signals[f"SIG{parse(words, 1, ['signal']).signal}"]
    for pid in (ROOT / "tasks").read_text().split():
        os.kill(int(pid), number)
    (ROOT / "signalled").touch()


def scontrol(words):
    """The file `job` has the job's state and the time of its preemption, once there is one."""
    if words == ["--version"]:
        print("slurm", os.environ.get("STAND_IN_SLURM", "23.11.10"))
    elif words[:2] == ["show", "job"]:
        path = ROOT / "job"
        state, time = path.read_text().split() if path.exists() else ("RUNNING", "None")
        print(f"JobId={parse(words, 3).names[2]} JobName=stagejax\n   JobState={state} Reason=None")
        print(f"   PreemptEligibleTime=2025-01-21T16:47:16 PreemptTime={time}")
    else:
        assert parse(words, 2).names[0] == "requeue"


def stagejax(words):
    """The real command on loopback, or else an actor with a part for each host and start."""
    host = int(os.environ.get("STAND_IN_HOST") or os.environ["JAX_LOCAL_DEVICE_IDS"])
    if "STAND_IN_PARTS" not in os.environ:
        # `--distributed` would ask a cloud's metadata server, so it never gets through.
        assert words.count("--distributed") == 1
        words.remove("--distributed")
        address = f"127.0.0.1:{os.environ['STAND_IN_PORT']}"
        words += [f"--coordinator={address}", f"--num-processes={HOSTS}", f"--process-id={host}"]
        os.execv(sys.executable, [sys.executable, "-m", "stagejax", *words])
    if GPUS:  # JAX opens all of them, unless it joins a Slurm step
        opened = ",".join(map(str, range(GPUS)))
        if "--distributed" in words:
            opened = os.environ.get("JAX_LOCAL_DEVICE_IDS") or os.environ["SLURM_LOCALID"]
        (ROOT / f"gpus-{host}").write_text(opened)
    commits = [os.environ.get(f"STAGEJAX_{whose}COMMIT") for whose in ("", "USER_")]
    (ROOT / f"commits-{host}").write_text(json.dumps(commits))
    start = len(list(ROOT.glob(f"started-{host}-*")))
    part = json.loads(os.environ["STAND_IN_PARTS"])[start][host]
    signal.signal(signal.SIGTERM, signal.SIG_IGN if part == "hang" else lambda *_: sys.exit(143))
    (ROOT / f"started-{host}-{start}").touch()
    while part != "alone" and not (ROOT / f"started-{1 - host}-{start}").exists():
        time.sleep(0.01)
    if part == "preempted":
        other = int((ROOT / f"home {1 - host}" / "stagejax-host" / "pid").read_text())
        (ROOT / "next").write_text(f"{STATE.read_text().split()[0]} SUSPENDED")
        (ROOT / "next").replace(STATE)
        os.kill(other, signal.SIGKILL)
        os.kill(os.getpid(), signal.SIGKILL)
    elif part == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    elif part in ("work", "hang"):
        time.sleep(600)
    elif part == "cut off":
        (ROOT / f"home {host}" / "unreachable").touch()
    elif part == "wait":
        while not (ROOT / "go on").exists():
            time.sleep(0.01)
    elif str(part).startswith("after the cut"):
        while not is_unreachable(1 - host):
            time.sleep(0.01)
        return int(part.split()[-1])
    return part if isinstance(part, int) else 0


if __name__ == "__main__":
    with open(ROOT / "calls", "a") as record:
        record.write(json.dumps(sys.argv[1:]) + "\n")
    sys.exit(globals()[sys.argv[1].replace("-", "_")](sys.argv[2:]))
