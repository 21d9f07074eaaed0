"""The TPU compiler's estimates for one v5e chip in bfloat16, with the TPU's kernels and plain ones.

python -m benchmarks.tpu [CASE ...] [--kernels auto]

Needs the `tpu` extra, and no TPU. On two cores a case takes from minutes to an hour.
"""

import argparse
import json
import tempfile

from benchmarks.comparison import run_module

# A preset, and a chip's share of its batch on 8 chips.
CASES = {
    "olsen": 1,
    "olsen:segment_256": 1,
    "olsen:segment_32": 8,
    "olsen:segment_8": 32,
    "olsen:segment_1": 256,
    "olsen:ppg_raw": 1,
    "quino": 1,
    "korkalainen": 4,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument(
        "--kernels", nargs="+", default=["auto", "plain"], choices=["auto", "plain"]
    )
    args = parser.parse_args()
    for case in args.cases or CASES:
        for kernels in args.kernels:
            flags = [f"--config={case}", f"--config.train.batch_size={CASES.get(case, 1)}"]
            flags += ["--config.model.dtype=bfloat16", f"--config.model.convolution={kernels}"]
            with tempfile.TemporaryDirectory() as cache:
                said = run_module(
                    "stagejax", "bench", *flags, "--target=v5e-1", "--json", cache=cache
                )
            found = json.loads(said)
            for work, figures in (("train step", found), ("inference", found["inference"])):
                print(
                    f"{case:<18} {kernels:<5} {work:<11}"
                    f"{figures['estimated_cycles'] / 1e6:8.1f} million cycles"
                    f"{figures['peak_memory_bytes'] / 1e9:7.2f} GB"
                    f"{figures['compile_seconds']:6.0f} s to compile",
                    flush=True,
                )


if __name__ == "__main__":
    main()
