"""Time and peak memory of `stagejax demo`, and of scoring a night with the shipped model.

python -m benchmarks.commands

The compilation cache starts empty. The demo runs again with shuffled labels, as a control.
"""

import json
import os
import pathlib
import subprocess
import sys
import tempfile
import time


def measure(label: str, *words: object) -> None:
    """Runs a command in its own process. The peak is that of the largest process, workers too."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "stagejax", *map(str, words)]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log).pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    seconds = time.perf_counter() - began
    print(f"{label:<18}{words[0]:<10}{seconds:7.1f} s {usage.ru_maxrss / 1e6:6.2f} GB", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = pathlib.Path(name)
        os.environ["XDG_CACHE_HOME"] = str(scratch / "cache")
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        for label, shuffle in (("true labels", False), ("shuffled labels", True)):
            folder = scratch / label
            measure(label, "demo", "--workdir", folder, f"--config.data.shuffle_labels={shuffle}")
            results = json.loads((folder / "run/results.json").read_text())
            kappa, people = results["pooled"]["kappa"], len(results["nights"])
            print(f"{'':<18}pooled kappa {kappa:.2f} on {people} unseen simulated people")
        rates = "--ppg-rate-hz=256", "--acc-rate-hz=100"
        measure("8 h", "simulate", scratch / "night", "--nights=1", "--hours=8", *rates)
        for label in ("8 h, first time", "8 h, again"):
            measure(label, "predict", scratch / "night/sim0-0000.edf", "--out", scratch / label)


if __name__ == "__main__":
    main()
