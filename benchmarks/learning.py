"""Each paper's system learning from simulated people, or taking real steps at its full size.

python -m benchmarks.learning --workdir DIR [--full-size] [FAMILY ...]

Shrunk, a system trains on some people and is scored on others. That shows that the software learns,
and says nothing about real sleep. With --full-size the preset itself takes two steps, in a process
of its own so that its peak memory is its own.
"""

import argparse
import concurrent.futures
import multiprocessing
import pathlib
import resource
import sys
import time

from ml_collections import ConfigDict

import stagejax
from stagejax.simulation import write_cohort

_SHORT = {"model.momentum": 0.9, "train.learning_rate": 3e-3, "train.validate_every": 100}

# For each family, its preset and what shrinks it.
FAMILIES: dict[str, tuple[str, dict]] = {
    "olsen": (
        "olsen",
        _SHORT
        | {
            "segment.epochs": 16,
            "model.width": 4,
            "model.kernel": 4,
            "model.depth": 5,
            "train.batch_size": 4,
            "train.max_steps": 300,
        },
    ),
    "korkalainen": (
        "korkalainen",
        _SHORT
        | {
            "segment.epochs": 8,
            "segment.hop": 4,
            "model.width": 8,
            # Nights are not scaled one by one, so their sensors' gains tell a few people apart.
            "augment.gain": 0.5,
            "train.batch_size": 16,
            "train.schedule": "cosine",
            "train.stop_patience": 0,
            "train.monitor": "kappa",
            "train.max_steps": 1000,
        },
    ),
    "quino": (
        "quino",
        _SHORT
        | {
            "segment.epochs": 8,
            "model.width": 4,
            "model.depth": 1,
            "train.batch_size": 8,
            "train.max_steps": 600,
        },
    ),
    "quino_baseline": ("quino:baseline", {}),
    "zhai_cnn": ("zhai:cnn_101", {"train.max_passes": 10}),
    "zhai_lstm": ("zhai:lstm_101", {"model.window": 21, "train.max_passes": 10}),
    "zhai_forest": ("zhai:random_forest", {"model.width": 50}),
}
# Raw pulses give away whose they are, so this family gets the same 80 hours from more people.
_PEOPLE = {"korkalainen": 80}
_TASK = {"classes": 4, "data.test_fraction": 0.25}


def learn(family: str, workdir: pathlib.Path) -> str:
    preset, settings = FAMILIES[family]
    config = stagejax.get_config(preset, _TASK | settings)
    nights = _PEOPLE.get(family, 20)
    shards = _prepare(config, workdir / f"{nights}-people", nights=nights, hours=80 / nights)
    began = time.process_time()
    results = stagejax.evaluate(stagejax.train(config, shards, workdir / "short" / family))
    pooled = results["pooled"]
    majority = max(map(sum, pooled["confusion"])) / pooled["epochs"]
    return (
        f"{family}: pooled kappa {pooled['kappa']:.2f}, accuracy {pooled['accuracy']:.0%} "
        f"(commonest class {majority:.0%}) on {len(results['nights'])} unseen simulated people; "
        f"{time.process_time() - began:.0f} s of CPU"
    )


def step_at_full_size(family: str, workdir: pathlib.Path) -> str:
    short = {"train.max_steps": 2, "data.validation_fraction": 0.0, "train.monitor": "last"}
    config = stagejax.get_config(FAMILIES[family][0], short)
    shards = _prepare(config, workdir / "long", nights=3, hours=10)
    began = time.perf_counter()
    history = stagejax.train(config, shards, workdir / "long" / family).history
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes *= 1 if sys.platform == "darwin" else 1024
    return (
        f"{family}: {len(history)} steps of {config.train.batch_size} x {config.segment.epochs} "
        f"epochs in {time.perf_counter() - began:.0f} s with compiling, loss "
        f"{history[-1]['loss']:.2f}, peak memory {peak_bytes / 1e9:.1f} GB"
    )


def _prepare(
    config: ConfigDict, folder: pathlib.Path, *, nights: int, hours: float
) -> pathlib.Path:
    manifest = write_cohort(folder / "cohort", nights=nights, hours=hours, seed=0)
    shards = folder / "shards" / "+".join(config.frontend.inputs)
    stagejax.prepare(manifest, config, shards)
    return shards


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--workdir", type=pathlib.Path, required=True, help="a new folder")
    parser.add_argument("--full-size", action="store_true")
    args = parser.parse_args(argv)
    if unknown := set(args.families) - set(FAMILIES):
        parser.error(f"there is no family {unknown.pop()}")
    for family in args.families or FAMILIES:
        if not args.full_size:
            print(learn(family, args.workdir), flush=True)
        elif family not in ("quino_baseline", "zhai_forest"):  # trees take no steps
            spawn = multiprocessing.get_context("spawn")
            with concurrent.futures.ProcessPoolExecutor(1, spawn) as process:
                print(process.submit(step_at_full_size, family, args.workdir).result(), flush=True)


if __name__ == "__main__":
    stagejax.tune_allocator()  # as the command does
    main()
