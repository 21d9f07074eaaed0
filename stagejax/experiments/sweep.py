"""`sweep`: trains and evaluates every job of a grid, and tabulates what has finished."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from ml_collections import ConfigDict

from stagejax.config import flatten
from stagejax.config.grids import Grid, load_grid
from stagejax.data.cohort import open_cohort
from stagejax.errors import InputError, Interrupted
from stagejax.evaluation.results import read_results
from stagejax.evaluation.sweep_tables import (
    FORMAT_VERSION,
    PLAN,
    read_points,
    result_rows,
    summary_rows,
    write_tables,
)
from stagejax.experiments.evaluate import evaluate
from stagejax.experiments.jobs import Job, SweepData
from stagejax.experiments.train import check_system, train
from stagejax.parts import explain
from stagejax.runtime import hosts
from stagejax.store import run_files
from stagejax.system.paths import Path, PathLike, as_path, read_versioned, write_json
from stagejax.system.shares import share_of

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Swept:
    """What became of a sweep.

    Attributes:
        jobs: The folder of each of this machine's jobs, and "done", "to do" or "failed".
        errors: Why each failed job did.
        summary: The rows of `summary.csv`.
    """

    jobs: dict[str, str]
    errors: dict[str, str]
    summary: list[dict[str, Any]]
    path: Path | None = None

    def to_frame(self, by: Literal["point", "night"] = "point") -> "pd.DataFrame":
        """What `summary.csv` has for each point, or `results.csv` for each night of each run."""
        import pandas as pd

        if by not in ("point", "night"):
            raise InputError("by", f"cannot be {by!r}", "Choose point or night")
        points = read_points(self.path) if self.path else []
        return pd.DataFrame(summary_rows(points) if by == "point" else result_rows(points))


@hosts.together()
def sweep(
    grid: PathLike | ConfigDict,
    data: PathLike,
    workdir: PathLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    shard: tuple[int, int] = (0, 1),
    dry_run: bool = False,
    devices: int | None = None,
) -> Swept:
    """Runs the jobs that are not finished. One that fails does not stop the others.

    Args:
        grid: A grid, or a plain config to cross-validate.
        data: Shards, a manifest or a cohort folder. Other front ends come from the source.
        shard: (i, n) takes every n-th job.
        dry_run: Checks every config and lists the jobs, writing nothing.
    """
    folder, loaded = as_path(workdir), load_grid(grid, overrides)
    check_grid(loaded, devices)
    name = "config" if isinstance(grid, ConfigDict) else str(grid)
    return run_grid(name, loaded, SweepData(data, folder), folder, shard, dry_run, devices)


def check_grid(grid: Grid, devices: int | None) -> None:
    for point in grid.points:
        try:
            check_system(point.config, devices)
        except InputError as error:
            raise InputError(
                f"point {point.name}: {error.source}", error.cause, error.remedy
            ) from None


def run_grid(
    name: str,
    grid: Grid,
    source: SweepData,
    folder: Path,
    shard: tuple[int, int],
    dry_run: bool,
    devices: int | None,
) -> Swept:
    """`sweep` of a checked grid. Several grids may share the shards of one `source`."""
    jobs = source.jobs(grid)
    mine = [jobs[number] for number in share_of(len(jobs), shard)]
    hosts.on_primary(lambda: source.reconcile(jobs, folder, dry_run=dry_run))
    if dry_run:
        states = {j.path: "done" if _is_done(j, source, folder) else "to do" for j in mine}
        return Swept(states, {}, [])

    hosts.on_primary(lambda: _write_plan(folder, name, jobs, grid.common_epochs))
    errors = {}
    for number, job in enumerate(mine, 1):
        logger.info("job %d of %d: %s", number, len(mine), job.path)
        if error_text := _attempt(job, source, folder, devices):
            logger.error("%s failed: %s", job.path, error_text)
            errors[job.path] = error_text
    summary: list[dict[str, Any]] = []
    hosts.on_primary(lambda: summary.extend(write_tables(folder)))
    return Swept(
        {j.path: "failed" if j.path in errors else "done" for j in mine}, errors, summary, folder
    )


def _attempt(job: Job, source: SweepData, folder: Path, devices: int | None) -> str | None:
    run, config = folder / job.path, job.config
    try:
        hosts.on_primary(lambda: source.provide(config))
        if not hosts.from_primary(lambda: _is_done(job, source, folder)):
            trained = train(config, source.folder(config), run, devices=devices)
            evaluate(trained, source.folder(config), split=job.split)
    except Interrupted:
        raise
    except InputError as error:
        return str(error)
    except Exception as error:  # running out of memory, say
        return explain(error)
    return None


def _is_done(job: Job, source: SweepData, folder: Path) -> bool:
    """Whether the run's results are those of this very config, on the right people."""
    run, config = folder / job.path, job.config
    if not (run / run_files.RESULTS).exists():
        return False
    stored, results = run_files.RunInfo.read(run), read_results(run)
    if config.train.batch_per_device:
        config.train.batch_size = stored.config.train.batch_size
    wanted = run_files.RunInfo.describe(
        stored.kind, config, open_cohort(source.folder(config), config)
    )
    return (
        not wanted.changes_from(stored, extending=False)
        and results["split"] == job.split
        and results["data"]["fingerprint"] == wanted.data["fingerprint"]
        and flatten(results["settings"]) == wanted.scoring_settings()
    )


def _write_plan(folder: Path, name: str, jobs: list[Job], common_epochs: bool) -> None:
    path = folder / PLAN
    if path.exists():
        read_versioned(path, FORMAT_VERSION)
    elif (folder / run_files.CONFIG).exists():
        raise InputError(folder, "holds a single run", "Give the sweep a --workdir of its own")
    plan = {
        "format_version": FORMAT_VERSION,
        "grid": name,
        "common_epochs": common_epochs,
        "folds": list(dict.fromkeys(job.fold for job in jobs)),
        "seeds": list(dict.fromkeys(job.seed for job in jobs)),
        "points": list(
            {
                j.point.name: {"name": j.point.name, "settings": j.point.labels} for j in jobs
            }.values()
        ),
        "jobs": [
            {"point": j.point.name, "fold": j.fold, "seed": j.seed, "path": j.path} for j in jobs
        ],
    }
    write_json(path, plan)
