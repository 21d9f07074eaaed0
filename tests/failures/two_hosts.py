"""One of two processes that go through several mishaps, sharing their start and compilation.

python -m tests.failures.two_hosts PORT PROCESS SHARDS FOLDER
"""

import contextlib
import io
import json
import os
import pathlib
import re
import shutil
import signal
import sys
import time
from unittest import mock

import stagejax
from stagejax.cli import main as command_line
from stagejax.config.grids import load_grid
from stagejax.experiments import jobs
from stagejax.experiments import sweep as sweeping
from stagejax.runtime import devices, hosts, joining
from stagejax.system.paths import as_path
from stagejax.training import schedules
from stagejax.training.rate_finder import find_rate
from tests.tiny import tiny_config, tiny_flags

# Three people to test and one to validate on, so the hosts' shares are uneven.
SETTINGS = {
    "data.folds": 2,
    "data.fold": 0,
    "train.max_steps": 24,
    "train.learning_rate": 1e-3,
    "train.checkpoint_every": 6,
    "train.validate_every": 8,
}
RATES = {"steps": 10, "lowest": 1e-5, "highest": 1e-3}
SINGLE = {"train.steps_per_call": 1}  # the others take 8
# Fewer segments than devices: one is divided across both hosts, or half the devices stand idle.
CROWDED = {
    "divided": {"train.batch_size": 1, "train.max_steps": 4, "segment.epochs": 40},
    "idle": {
        "train.batch_size": 1,
        "train.max_steps": 4,
        "model.name": "recurrent",
        "model.dropout": 0.0,
    },
}


def sweep_command(shards, workdir):
    flags = [*tiny_flags(SETTINGS), "--config.seeds=0,1", "--devices=2", "--at-once=1"]
    return ["sweep", *flags, f"--data={shards}", f"--workdir={workdir}"]


def at_step(number, action):
    """Acts just before the call that has the step is made."""
    real = schedules.learning_rate

    def rate(train, done, **options):
        if done + 1 == number:
            action()
        return real(train, done, **options)

    return mock.patch.object(schedules, "learning_rate", rate)


def local_addresses():
    import psutil

    return sorted({socket.laddr.ip for socket in psutil.Process().net_connections("inet")})


def main(port, me, shards, folder):
    report = {"writes": [], "wrote apart": False, "in a collective": False}

    def note_writes(event, arguments):
        writing = event in ("os.mkdir", "os.rename", "os.remove") or (
            event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        )
        if writing and str(arguments[0]).startswith(str(folder / "runs")):
            report["writes"].append(str(arguments[0]))
        if event == "os.rename" and re.search("/apart/.*/model.npz", str(arguments[1])):
            report["wrote apart"] = True

    def attempt(name, mishap=None, data=shards, **settings):
        try:
            with mishap or contextlib.nullcontext():
                run = stagejax.train(tiny_config(SETTINGS | settings), data, folder / "runs" / name)
                report[name] = stagejax.evaluate(run)["pooled"]
        except (stagejax.InputError, stagejax.Interrupted) as error:
            report[name] = f"{type(error).__name__}: {error}"

    def sweep_apart(name, mishap):
        try:
            with mishap:
                config, seeds = tiny_config(SETTINGS), {"seeds": "0,1,2"}
                swept = stagejax.sweep(config, shards, folder / name, overrides=seeds, at_once=2)
            report.setdefault(name, []).append([swept.placement, swept.jobs])
        except stagejax.Interrupted:
            report.setdefault(name, []).append("interrupted")

    def prepare_slowly():
        """Notes whether the other host goes into a collective while this one prepares shards."""
        real, gather, done = jobs.prepare, hosts.all_gather, folder / "shards are done"

        def prepare(*arguments, **options):
            time.sleep(2)
            prepared = real(*arguments, workers=0, **options)
            done.touch()
            return prepared

        def all_gather(*arguments, **options):
            before, found = done.exists(), gather(*arguments, **options)
            report["in a collective"] |= done.exists() and not before
            return found

        grid = load_grid(tiny_config({"frontend.inputs": ("watch_counts",)}), {"folds": "0"})
        source = jobs.SweepData(shards, as_path(folder / "prepared"))
        with (
            mock.patch.object(jobs, "prepare", prepare),
            mock.patch.object(hosts, "all_gather", all_gather),
        ):
            sweeping._provide(source.jobs(grid)[0], source, as_path(folder / "prepared"))

    def send(number, to):
        return lambda: me == to and os.kill(os.getpid(), number)

    def truncate(subjects):
        for number, shard in enumerate(sorted(copy.glob("*tfrecord*"))):
            if f"sim0-{number:04d}" in subjects:
                shard.write_bytes(b"")

    def block():
        if me == 0:
            (folder / "runs" / "unwritable" / "checkpoints").touch()

    sys.addaudithook(note_writes)
    devices.request_devices(2)
    joining.join_processes(f"127.0.0.1:{port}", 2, me)
    copy = shutil.copytree(shards, folder / f"shards{me}")

    attempt("whole")
    for name, settings in CROWDED.items():
        attempt(name, **settings)
    attempt("single", **SINGLE, **{"train.checkpoint_every_s": 0.02})  # the clocks will differ
    attempt("stopped", at_step(6, send(signal.SIGTERM, 1)), **SINGLE)
    attempt("unwritable", at_step(2, block))
    attempt("different", seed=me)
    attempt("missing", data=folder / "nowhere" if me else shards)
    sweep_apart("apart", at_step(3, send(signal.SIGTERM, 1)))
    sweep_apart("apart", contextlib.nullcontext())
    splits = stagejax.load_run(folder / "runs" / "whole").info.splits
    attempt("unvalidated", at_step(1, lambda: me == 0 and truncate(splits.validation)), data=copy)
    attempt(
        "unreadable",
        at_step(1, lambda: me == 1 and truncate(splits.train)),
        data=[shards, copy][me],
        **SINGLE,
    )
    prepare_slowly()
    report["losses"] = find_rate(tiny_config(SETTINGS), shards, **RATES).losses.tolist()
    source = json.loads((shards / "metadata.json").read_text())["sources"]
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        words = ["zhai:small", "--grids=zhai_baselines", "--data", *source]
        report["reproduced"] = command_line(["reproduce", *words, f"--workdir={folder / 'zhai'}"])
    report["addresses"] = local_addresses()
    (folder / f"report{me}.json").write_text(json.dumps(report))
    with at_step(8, send(signal.SIGKILL, 1)):
        command_line(sweep_command(shards, folder / "runs" / "sweep"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *map(pathlib.Path, sys.argv[3:]))
