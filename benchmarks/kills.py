"""Kills `prepare`, `train` and `sweep` with SIGKILL, and checks that the same command gets there.

python -m benchmarks.kills [--kills 20] [--sweep-kills 6] [--seed 0]

A moment is a delay after the n-th change to a certain kind of file, so that kills land inside
writes however fast the machine is. Each finished folder must equal the uninterrupted one, byte
for byte but for the history's times, and no job of a sweep that had finished may be touched again.
"""

import argparse
import dataclasses
import itertools
import json
import os
import pathlib
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence

_FLAGS = [
    "--config=base",
    "--config.frontend.inputs=watch_hr,watch_counts",
    "--config.segment.epochs=16",
    "--config.model.width=4",
    "--config.model.kernel=3",
    "--config.model.depth=2",
    "--config.train.batch_size=4",
    "--config.train.max_steps=60",
    "--config.train.validate_every=10",
    "--config.train.checkpoint_every=7",
    "--config.train.log_every=3",
]
# For each kind of moment: the files, the latest change to wait for, and the longest delay.
_AIMS = {
    "prepare": [(r"tfrecord", 3, 0), (r"parts/\d", 3, 0), (r"index|metadata|features|info", 5, 0)],
    "train": [
        (r"checkpoints/\d", 30, 0),
        (r"checkpoints/\d+\.orbax", 20, 0.1),
        (r"metrics|model\.npz", 5, 0),
        (r"", 10, 2.0),
    ],
    "sweep": [
        (r"checkpoints/\d+$", 12, 0.2),
        (r"results\.json", 2, 0.5),
        (r"model\.npz|predictions/", 4, 0),
    ],
}
_TIMES = rb', "\w*second\w*": [\d.e+-]+'
_CHANGES = ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "shutil.rmtree")


@dataclasses.dataclass(frozen=True)
class Moment:
    """`delay_s` after the process begins its `nth` change to a path that matches `pattern`."""

    pattern: str
    nth: int
    delay_s: float = 0.0


def kill_and_finish(
    command: Sequence[str], folder: pathlib.Path, reference: pathlib.Path, moments: Sequence[Moment]
) -> list[str]:
    """Runs `stagejax COMMAND FOLDER` again and again, and returns how it differs from `reference`.

    A command that finishes before its moment comes is compared, and starts afresh.
    """
    found = []

    def run(moment: Moment | None) -> bool:
        finished = {path: path.stat().st_mtime_ns for path in folder.glob("runs/*/*/results.json")}
        killed = run_victim(command, folder, moment)
        found.extend(
            f"{path} was lost"
            for path, written in finished.items()
            if not path.exists() or path.stat().st_mtime_ns != written
        )
        return killed

    for moment in moments:
        while True:
            fresh = not folder.exists()
            if run(moment):
                break
            if fresh:
                raise RuntimeError(f"{moment} never comes")
            found += _compare(folder, reference)
            shutil.rmtree(folder)
        unfinished = [*folder.rglob("*.partial"), *folder.rglob("checkpoints/*tmp*")]
        print(f"killed {command[0]} at {moment}; unfinished: {[p.name for p in unfinished]}")
    run(None)
    return found + _compare(folder, reference)


def _compare(folder: pathlib.Path, reference: pathlib.Path) -> list[str]:
    def contents(root: pathlib.Path) -> dict[str, bytes]:
        # Events and Orbax's files hold times. The progress holds the whole state's checksum.
        patterns = ("[!.]*", "parts/*.npz", "predictions/[!.]*", "checkpoints/*/progress/metadata")
        tops = (root, *root.glob("runs/*/*"))
        paths = [path for top in tops for pattern in patterns for path in top.glob(pattern)]
        found = {str(p.relative_to(root)): p.read_bytes() if p.is_file() else b"" for p in paths}
        found = {k: x for k, x in found.items() if "provenance" not in k}  # It counts the starts.
        return {k: re.sub(_TIMES, b"", x) if k.endswith(".jsonl") else x for k, x in found.items()}

    ours, theirs = contents(folder), contents(reference)
    # A kill just after the last save can leave an old checkpoint undeleted, which does no harm.
    names = theirs.keys() | {name for name in ours if "checkpoints/" not in name}
    different = sorted(name for name in names if ours.get(name) != theirs.get(name))
    print(f"finished: {len(theirs)} entries compared, {len(different)} differ {different or ''}")
    return different


def run_victim(command: Sequence[str], folder: pathlib.Path, moment: Moment | None) -> bool:
    """Whether it was killed."""
    plan = json.dumps(moment and dataclasses.astuple(moment))
    program = "from benchmarks.kills import victim; victim()"
    done = subprocess.run(
        [sys.executable, "-c", program, plan, *command, folder],
        cwd=pathlib.Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    if done.returncode not in (0, -signal.SIGKILL) or re.search("Warning|damaged", done.stderr):
        raise RuntimeError(f"{command[0]} ended with {done.returncode}:\n{done.stderr}")
    return done.returncode != 0


def victim() -> None:
    """The command line, with a hook that sends the signal."""
    from stagejax.cli import main

    plan, *words = sys.argv[1:]
    moment, changes = json.loads(plan) and Moment(*json.loads(plan)), itertools.count(1)

    def die() -> None:
        os.kill(os.getpid(), signal.SIGKILL)

    def watch(event: str, arguments: tuple) -> None:
        if event in _CHANGES and (event != "open" or arguments[2] & os.O_WRONLY):
            notice(arguments[event == "os.rename"])

    def poll() -> None:
        """A sweep's files are written by other processes, which no hook here would see."""

        def listing() -> set[str]:
            walk = os.walk(words[-1])
            return {f"{top}/{name}" for top, folders, files in walk for name in folders + files}

        seen = listing()
        while True:
            time.sleep(0.05)
            for path in listing() - seen:
                seen.add(path)
                notice(path)

    def notice(path: object) -> None:
        _, inside, name = str(path).partition(words[-1])
        if inside and re.search(moment.pattern, name) and next(changes) == moment.nth:
            if not moment.delay_s:
                die()
            timer = threading.Timer(moment.delay_s, die)
            timer.daemon = True
            timer.start()

    if moment and words[0] == "sweep":
        threading.Thread(target=poll, daemon=True).start()
    elif moment:
        sys.addaudithook(watch)
    sys.exit(main(words))


def main() -> int:
    from stagejax.simulation import write_cohort

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--sweep-kills", type=int, default=6)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    draw, different = random.Random(args.seed), []
    with tempfile.TemporaryDirectory() as scratch:
        root = pathlib.Path(scratch)
        manifest = write_cohort(root / "cohort", nights=6, hours=1, seed=args.seed)
        data, jobs = f"--data={root / 'prepare'}", ["--config.folds=0,1", "--config.seeds=0,1,2"]
        for command, kills in (
            (["prepare", str(manifest), *_FLAGS, "--workers=1", "--out"], args.kills * 3 // 10),
            (["train", *_FLAGS, data, "--workdir"], -(-args.kills * 7 // 10)),
            (["sweep", *_FLAGS, *jobs, data, "--workdir"], args.sweep_kills),
        ):
            aims = itertools.islice(itertools.cycle(_AIMS[command[0]]), kills)
            moments = [
                Moment(pattern, draw.randint(1, latest), round(draw.uniform(0, longest_s), 3))
                for pattern, latest, longest_s in aims
            ]
            reference, killed = root / command[0], root / f"killed-{command[0]}"
            if kills or command[0] == "prepare":
                run_victim(command, reference, None)
            if kills:
                different += kill_and_finish(command, killed, reference, moments)
    kills = args.kills + args.sweep_kills
    print(f"{kills} kills; {len(different)} files differ from the uninterrupted result")
    return bool(different)


if __name__ == "__main__":
    sys.exit(main())
