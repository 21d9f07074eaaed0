"""Writes a tiny finished sweep on a release's stored shards, for later releases to open.

Run it once for each release, in a checkout of that release, and never change an old folder:
PYTHONPATH=. python THIS_FILE stored/FORMAT-RELEASE/shards sweeps/FORMAT-RELEASE
"""

import pathlib
import shutil
import sys

import stagejax
from tests.tiny import tiny_config


def sweep(shards, folder, **options):
    config = tiny_config({"train.max_steps": 2, "train.keep_checkpoints": 1})
    return stagejax.sweep(
        config, shards, folder, overrides={"folds": "", "seeds": "0"}, devices=1, **options
    )


if __name__ == "__main__":
    shards, folder = (pathlib.Path(path).resolve() for path in sys.argv[1:])
    sweep(shards, folder)
    # These name the machine that wrote them.
    for events in list(folder.rglob("tensorboard")):
        shutil.rmtree(events)
    for path in [*folder.rglob("*.json"), *folder.rglob("commit_success.txt")]:
        path.write_text(path.read_text().replace(str(shards), "shards").replace(f"{folder}/", ""))
