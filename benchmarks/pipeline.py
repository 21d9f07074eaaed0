"""The input pipeline alone, at each of Olsen's five segment sizes.

python -m benchmarks.pipeline
"""

import argparse
import pathlib
import statistics
import tempfile
import time

import stagejax
from stagejax.data.cohort import open_cohort
from stagejax.data.pipeline import TrainingBatches
from stagejax.data.segments import Pattern
from stagejax.simulation import write_cohort

_STEPS, _REPEATS = 40, 3


def epochs_per_second(shards: pathlib.Path, size: int) -> list[float]:
    config = stagejax.get_config(f"olsen:segment_{size}")
    batch = config.train.batch_size
    batches = TrainingBatches(open_cohort(shards, config), config, Pattern(size), batch)
    blocks, rates = batches.blocks(range(10**6), 1, [(range(batch), range(size))]), []
    for _ in range(_REPEATS + 1):
        began = time.perf_counter()
        for _ in range(_STEPS):
            next(blocks)
        rates.append(_STEPS * batch * size / (time.perf_counter() - began))
    return rates[1:]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, help="olsen shards (default: simulate some)")
    shards = parser.parse_args(argv).data
    with tempfile.TemporaryDirectory() as scratch:
        if shards is None:
            shards = pathlib.Path(scratch, "shards")
            manifest = write_cohort(pathlib.Path(scratch, "cohort"), nights=12, hours=9, seed=0)
            stagejax.prepare(manifest, "olsen", shards)
        for size in (1, 8, 32, 256, 1024):
            rates = epochs_per_second(shards, size)
            print(
                f"segments of {size:>4} epochs: {statistics.median(rates):>9,.0f} epochs a second "
                f"({min(rates):,.0f} to {max(rates):,.0f})"
            )


if __name__ == "__main__":
    main()
