"""Writes tiny shards, a run and an export in today's formats, for later releases to open.

Run it once for each release, and never change an old folder:
python -m tests.release.store tests/release/stored/FORMAT-RELEASE
"""

import pathlib
import shutil
import sys
import tempfile

import numpy as np

import stagejax
from stagejax.simulation import write_cohort
from tests.tiny import tiny_config


def night():
    """Made by formula, so that the stored probabilities pin the front end and not the simulator."""
    seconds = np.arange(1800)
    bpm = 60 + 4 * np.sin(seconds / 23) + 6 * np.sin(seconds / 301) + 9 * (seconds % 500 < 20)
    counts = 3.07 * 20 * (np.arange(120) % 33 == 0)
    return stagejax.Recording(
        hr=stagejax.Signal(bpm, 1.0), counts=stagejax.Signal(counts, 1 / 15, scale="walch")
    )


def store(folder):
    with tempfile.TemporaryDirectory() as scratch:
        manifest = write_cohort(scratch, nights=3, hours=0.2, seed=0)
        config = tiny_config({"train.max_steps": 2, "train.keep_checkpoints": 1})
        stagejax.prepare(manifest, config, folder / "shards", workers=0)
    run = stagejax.train(config, folder / "shards", folder / "run")
    stagejax.evaluate(run)
    stagejax.export(run, folder / "export")
    np.save(folder / "probabilities.npy", run.predict(night()).probabilities)
    # These name the machine that wrote them.
    shutil.rmtree(folder / "run" / "tensorboard")
    for path in [*folder.rglob("*.json"), *folder.rglob("commit_success.txt")]:
        path.write_text(path.read_text().replace(scratch, "cohort").replace(f"{folder}/", ""))


if __name__ == "__main__":
    store(pathlib.Path(sys.argv[1]).resolve())
