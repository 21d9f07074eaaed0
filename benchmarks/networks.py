"""A preset's real train step and inference beside the same network in Keras.

python -m benchmarks.networks CASE [--steps N]

Each side has its own process and all cores, and stagejax starts with an empty compilation cache.
"""

import argparse
import json
import tempfile
from typing import NamedTuple

from benchmarks.comparison import print_header, print_row, run_module


class Case(NamedTuple):
    about: str
    config: str
    overrides: tuple[str, ...] = ()
    steps: int = 5


CASES = {
    "olsen": Case("Olsen's U-Net, 2 x 1,024 epochs", "olsen"),
    "olsen_32": Case("The same, 64 x 32 epochs", "olsen:segment_32", steps=3),
    "olsen_1": Case("The same, 2,048 x 1 epoch", "olsen:segment_1", steps=3),
    "korkalainen": Case(
        "Korkalainen's CNN and GRU, 8 x 100 epochs", "korkalainen", ("train.batch_size=8",), 3
    ),
    "quino": Case("Quino's SleepPPG-Net, 1 x 1,200 epochs", "quino:c01", ("train.batch_size=1",)),
    "zhai_cnn": Case("Zhai's CNN, 128 windows of 101 epochs", "zhai:cnn_101", steps=200),
    "zhai_lstm": Case("Zhai's LSTM, 128 windows of 101 epochs", "zhai:lstm_101", steps=100),
    "zhai_deep_cnn": Case("The same CNN with 3 layers", "zhai:cnn_task2", steps=100),
    "zhai_deep_lstm": Case("The same LSTM with 3 layers", "zhai:lstm_task2", steps=20),
}


def describe(case: Case) -> dict:
    """What the Keras side needs to build the same network and batch."""
    from stagejax.config import get_config
    from stagejax.frontends import input_shape

    config = get_config(case.config, dict(pair.split("=") for pair in case.overrides))
    sizes = {key: config.model[key] for key in ("width", "kernel", "depth") if config.model[key]}
    windows = config.model.window is not None
    scored = config.evaluate.segment_epochs or config.segment.epochs
    return {
        "name": config.model.name,
        "settings": sizes,
        "classes": config.classes,
        "shape": (
            config.model.window or config.segment.epochs,
            *input_shape(config.frontend.inputs),
        ),
        "batch_size": config.train.batch_size,
        "optimizer": config.train.optimizer,
        # Both sides score about 1,024 epochs a call, and report the time for one segment of them.
        "segments": max(1024 // scored, 1),
        "examples_per_segment": scored if windows else 1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--steps", type=int, help="timed runs on each side")
    args = parser.parse_args()
    case = CASES[args.case]
    steps = args.steps or case.steps
    flags = [f"--config={case.config}", *(f"--config.{pair}" for pair in case.overrides)]
    with tempfile.TemporaryDirectory() as cache:
        ours = run_module("stagejax", "bench", *flags, "--steps", steps, "--json", cache=cache)
        job = json.dumps(describe(case))
        theirs = run_module("benchmarks.keras_side", "bench", job, steps, cache=cache)
    sides = json.loads(ours), json.loads(theirs)
    if sides[0]["parameters"] != sides[1]["parameters"]:
        raise SystemExit(
            f"The networks differ: {[side['parameters'] for side in sides]} parameters"
        )

    print_header()
    for label, key in (("train step", "train_step_runs"), ("one segment", "predict_runs")):
        factor, unit = (1, "s") if min(sides[0][key]) > 0.5 else (1000, "ms")
        print_row(label, *([factor * value for value in side[key]] for side in sides), unit)
    print_row("compile", *([side["compile_seconds"]] for side in sides), "s")
    print_row("peak memory", *([side["peak_memory_bytes"] / 1e9] for side in sides), "GB")


if __name__ == "__main__":
    main()
