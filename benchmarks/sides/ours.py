"""stagejax's side: the step that `train` runs and the inference that `predict` runs."""

import json
import sys

import stagejax
from benchmarks.turns import serve


def main() -> None:
    job = json.loads(sys.argv[1])
    stagejax.tune_allocator()  # as the command does
    from stagejax.experiments.bench import Workload

    work = Workload(stagejax.get_config(job["config"], job["overrides"]))
    serve({"train": work.step, "predict": work.predict}, parameters=work.parameters)


if __name__ == "__main__":
    main()
