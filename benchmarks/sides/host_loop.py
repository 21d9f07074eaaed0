"""One side of `benchmarks.host`: a release's own loop, around a step that computes nothing.

Run as a file, so that PYTHONPATH chooses the release. It answers each line on stdin with a run.
"""

import json
import statistics
import sys
import tempfile
import time

import jax
import orbax.checkpoint as ocp

import stagejax
from stagejax.runtime.devices import request_devices


def release_0_2(config, data: str, steps: int) -> dict[str, float]:
    """Times what `bench --host` does: the same steps, with two checkpoints among them."""
    from stagejax.training import loop, stepper

    def idle(_learner, _spread, state, batch, controls, stop):
        touched = jax.numpy.nan_to_num(sum(x.ravel()[0].astype("float32") for x in batch))
        metrics = {"loss": touched, "accuracy": 0.0, "learning_rate": controls.learning_rate}
        return state.replace(step=state.step + 1), metrics | {"stop": jax.lax.psum(stop, "devices")}

    class Timed(loop.Trainer):
        def _record(self, *arguments) -> None:
            super()._record(*arguments)
            reached[self._progress.step] = time.perf_counter()

        def _save(self) -> None:
            began = time.perf_counter()
            super()._save()
            stalls.append(time.perf_counter() - began)

    from stagejax.experiments import networks

    reached, stalls, part = {}, [], steps // 15
    stepper.train_step, networks.Trainer = idle, Timed
    config.train.max_steps, config.train.checkpoint_every = steps, 5 * part
    with tempfile.TemporaryDirectory() as folder:
        stagejax.train(config, data, folder)
    stepping = reached[14 * part] - reached[part] - sum(stalls[:2])
    return {
        "host_step_seconds": stepping / (13 * part),
        "checkpoint_stall_seconds": statistics.mean(stalls[:2]),
    }


def main() -> None:
    request_devices(8)
    stagejax.tune_allocator()  # as the command does
    finalize = ocp.PyTreeCheckpointHandler.finalize
    for job in map(json.loads, sys.stdin):
        config = stagejax.get_config("olsen", {"data.validation_fraction": 0.0, **job["settings"]})

        def slowly(handler, folder, seconds=job["write_s"]) -> None:
            time.sleep(seconds)
            finalize(handler, folder)

        ocp.PyTreeCheckpointHandler.finalize = slowly
        try:
            from stagejax.experiments.bench_host import bench_host
        except ImportError:
            bench_host = release_0_2
        print(json.dumps(bench_host(config, job["data"], steps=job["steps"])), flush=True)


if __name__ == "__main__":
    main()
