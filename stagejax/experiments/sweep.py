"""`sweep`: trains and evaluates every job of a grid, and tabulates what has finished."""

import dataclasses
import functools
import json
import logging
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from ml_collections import ConfigDict

from stagejax.config.grids import Grid, load_grid
from stagejax.errors import InputError
from stagejax.evaluation.sweep_tables import (
    FORMAT_VERSION,
    PLAN,
    TABLES,
    current_results,
    read_points,
    result_rows,
    summary_rows,
    write_tables,
)
from stagejax.experiments.evaluate import evaluate
from stagejax.experiments.jobs import Job, SweepData
from stagejax.experiments.placing import Plan
from stagejax.experiments.starts import Start
from stagejax.experiments.train import check_system, train
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.scheduling.worker import Task, failure_of
from stagejax.store import run_files
from stagejax.system.paths import (
    Path,
    PathLike,
    as_path,
    read_json,
    read_versioned,
    to_json,
    write_json,
)
from stagejax.system.shares import share_of

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)

_OUT_OF_DEVICE_MEMORY = "RESOURCE_EXHAUSTED"  # such a job gets another try on all devices


@dataclasses.dataclass(frozen=True)
class Swept:
    """What became of a sweep.

    Attributes:
        jobs: The folder of each of this machine's jobs, and "done", "to do" or "failed".
        errors: Why each failed job did.
        summary: The rows of `summary.csv`.
        placement: How many jobs run at a time, and on what, in words.
    """

    jobs: dict[str, str]
    errors: dict[str, str]
    summary: list[dict[str, Any]]
    path: Path | None = None
    placement: str = ""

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
    at_once: int | None = None,
    trust_code: bool = False,
) -> Swept:
    """Runs the jobs that are not finished. One that fails does not stop the others.

    Args:
        grid: A grid, or a plain config or a run to cross-validate.
        data: Shards, a manifest or a cohort folder. Other front ends come from the source.
        shard: (i, n) takes every n-th job.
        dry_run: Makes every check, and lists the jobs as they would fare, writing nothing.
        at_once: The most jobs that run side by side; by default as many as there is room for.
        trust_code: For a `grid` that is a run; see `get_config`.
    """
    folder, loaded = as_path(workdir), load_grid(grid, overrides, trust_code)
    check_grid(loaded, devices)
    name = "config" if isinstance(grid, ConfigDict) else str(grid)
    source = SweepData(data, folder)
    return run_grid(name, loaded, source, folder, shard, dry_run, devices, at_once)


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
    at_once: int | None,
) -> Swept:
    """`sweep` of a checked grid. Several grids may share the shards of one `source`."""
    jobs = source.jobs(grid)
    mine = {jobs[number].path: jobs[number] for number in share_of(len(jobs), shard)}
    if hosts.count() > 1:  # Hosts that work apart would never find out that they differ.
        settings = zlib.crc32(
            to_json([[job.path, job.config.to_dict()] for job in mine.values()]).encode()
        )
        identity = [settings, source.given_fingerprint, len(Devices(devices).local)]
        hosts.require_same(identity, folder, "grid, shards or number of devices")
    plan = Plan.of({path: job.point.config for path, job in mine.items()}, devices, at_once)
    reconcile = functools.partial(source.reconcile, jobs, folder, dry_run=dry_run)
    if dry_run:
        hosts.on_primary(reconcile)
    else:
        hosts.on_primary_at_length(reconcile, folder)
    logger.info("%s", placement := plan.describe("job"))
    hosts.on_primary(lambda: _check_folder(folder))
    states, errors = _judge(mine, source, folder, devices)
    # A command that every job refuses leaves the folder, and its tables, to the one that made it.
    if dry_run or (mine and len(errors) == len(mine) and (folder / PLAN).exists()):
        return Swept(states, errors, [], placement=placement)

    hosts.on_primary(lambda: _write_plan(folder, name, jobs, grid))
    due = {path for path, state in states.items() if state == "to do"}
    errors |= _run_beside(plan, [mine[p] for p in plan.beside if p in due], source, folder)
    cramped = [path for path, why in errors.items() if _OUT_OF_DEVICE_MEMORY in why]
    in_turn = [*(path for path in plan.in_turn if path in due), *cramped]
    for number, path in enumerate(in_turn, 1):
        logger.info("job %d of %d: %s", number, len(in_turn), path)
        errors.pop(path, None)
        attempt = functools.partial(_run_alone, mine[path], source, folder, devices, at_once)
        if failure := failure_of(attempt):
            logger.error("%s failed: %s", path, failure)
            errors[path] = failure
    summary: list[dict[str, Any]] = []
    hosts.on_primary(lambda: summary.extend(write_tables(folder)))
    states = {path: "failed" if path in errors else "done" for path in mine}
    return Swept(states, {p: errors[p] for p in mine if p in errors}, summary, folder, placement)


def _run_beside(plan: Plan, jobs: list[Job], source: SweepData, folder: Path) -> dict[str, str]:
    if not jobs:
        return {}
    hosts.require_visible(folder / PLAN)
    tasks: dict[str, Task] = {}
    errors: dict[str, str] = {}

    def enlist(job: Job) -> None:
        _provide(job, source, folder)
        tasks[job.path] = functools.partial(_run, *_arguments(job, source, folder), 1)

    for job in jobs:
        if failure := failure_of(functools.partial(enlist, job)):
            logger.error("%s failed: %s", job.path, failure)
            errors[job.path] = failure
    errors |= plan.run_beside(tasks, folder)
    for path in (path for path in tasks if path not in errors):
        hosts.require_visible(folder / path / run_files.RESULTS)
    return errors


def _run_alone(
    job: Job, source: SweepData, folder: Path, devices: int | None, at_once: int | None
) -> None:
    _provide(job, source, folder)
    _run(*_arguments(job, source, folder), at_once, devices)


def _arguments(job: Job, source: SweepData, folder: Path) -> tuple[ConfigDict, Path, Path, str]:
    return job.config, source.folder(job.point.config), folder / job.path, job.split


def _run(
    config: ConfigDict, data: Path, run: Path, split: str, at_once: int | None, devices: int | None
) -> None:
    evaluate(train(config, data, run, devices=devices, at_once=at_once), data, split=split)


def _provide(job: Job, source: SweepData, folder: Path) -> None:
    if not hosts.from_primary(lambda: source.has(job.config)):
        hosts.on_primary_at_length(lambda: source.provide(job.config), folder)


def _judge(
    jobs: Mapping[str, Job], source: SweepData, folder: Path, devices: int | None
) -> tuple[dict[str, str], dict[str, str]]:
    """Returns each job's state before any work, and why `train` would refuse those that fail."""
    states, errors = {}, {}
    for path, job in jobs.items():
        try:
            done = hosts.from_primary(functools.partial(_is_done, job, source, folder, devices))
            states[path] = "done" if done else "to do"
        except InputError as error:
            states[path], errors[path] = "failed", str(error)
    return states, errors


def _is_done(job: Job, source: SweepData, folder: Path, devices: int | None) -> bool:
    """Tells whether the run has finished, with results of this very config on the right people."""
    if not source.can_judge(job, folder):
        return False
    config, data, run, split = _arguments(job, source, folder)
    results = current_results(run, config, split)
    if results:  # on however many devices a batch for each of them was taken
        config.train.batch_per_device = None
    wanted = Start.decide(config, data, run, devices, restart=False).info
    return bool(results) and wanted.splits == run_files.RunInfo.read(run).splits


def _check_folder(folder: Path) -> None:
    if (folder / PLAN).exists():
        read_versioned(folder / PLAN, FORMAT_VERSION)
    elif (folder / run_files.CONFIG).exists():
        raise InputError(folder, "holds a single run", "Give the sweep a --workdir of its own")


def _write_plan(folder: Path, name: str, jobs: list[Job], grid: Grid) -> None:
    plan = {
        "format_version": FORMAT_VERSION,
        "grid": name,
        "split": grid.split,
        "common_epochs": grid.common_epochs,
        "folds": list(dict.fromkeys(job.fold for job in jobs)),
        "seeds": list(dict.fromkeys(job.seed for job in jobs)),
        "points": [
            {"name": p.name, "settings": p.labels, "config": p.config.to_dict()}
            for p in grid.points
        ],
        "jobs": [
            {"point": j.point.name, "fold": j.fold, "seed": j.seed, "path": j.path} for j in jobs
        ],
    }
    if (folder / PLAN).exists() and read_json(folder / PLAN) != json.loads(to_json(plan)):
        for table in TABLES:  # They are of the old plan, and this one may never end.
            (folder / table).unlink(missing_ok=True)
    write_json(folder / PLAN, plan)
