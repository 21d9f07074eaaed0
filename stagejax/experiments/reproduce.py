"""`reproduce`: runs all of a paper's grids, and sets the results beside the published ones."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.config.grids import Grid, load_grid
from stagejax.config.loading import variants_of
from stagejax.errors import InputError
from stagejax.evaluation.reproduction import PLAN, Reproduction
from stagejax.evaluation.sweep_tables import own_points
from stagejax.experiments import follow_ups
from stagejax.experiments.jobs import SweepData
from stagejax.experiments.sweep import check_grid, run_grid
from stagejax.report.reports import write_report
from stagejax.runtime import hosts
from stagejax.scheduling.placement import check_at_once
from stagejax.system.locks import lock_folder
from stagejax.system.paths import Path, PathLike, as_path, children

logger = logging.getLogger(__name__)

# The main result comes first, so that a run cut short has it.
GRIDS = {
    "olsen": ("olsen_modalities", "olsen_frontends", "olsen_segments", "olsen_search"),
    "korkalainen": ("korkalainen_classes",),
    "quino": ("quino_windows",),
    "zhai": ("zhai_tasks", "zhai_baselines"),
}
_FOLLOW_UPS = {
    "korkalainen_classes": (follow_ups.score_other_splits,),
    "zhai_tasks": (follow_ups.combine_networks, follow_ups.explain_forests),
}


@dataclasses.dataclass(frozen=True)
class Reproduced:
    """What became of a reproduction.

    Attributes:
        jobs: The folder of each of this machine's jobs, and "done", "to do" or "failed".
        errors: Why each failed job did.
        report: The HTML file, unless this was a dry run or nothing has finished. Of several
            hosts, process 0 has it.
    """

    jobs: dict[str, str]
    errors: dict[str, str]
    report: Path | None


@hosts.together()
def reproduce(
    paper: str,
    data: PathLike | Sequence[PathLike],
    workdir: PathLike,
    *,
    grids: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    shard: tuple[int, int] = (0, 1),
    dry_run: bool = False,
    devices: int | None = None,
    at_once: int | None = None,
) -> Reproduced:
    """Runs the jobs that are not finished, and writes `report.html` into `workdir`.

    Args:
        paper: "olsen", "korkalainen", "quino" or "zhai", with variants of its grids after a colon.
        data: Shards, or manifests and cohort folders.
        grids: Only these of the paper's grids. The report has all that the folder holds.
        overrides: As for `sweep`, and so are `shard`, `dry_run` and `at_once`.
    """
    name, _, variant = paper.partition(":")
    variants, folder = [part for part in variant.split(",") if part], as_path(workdir)
    loaded = _load_grids(name, variants, grids, overrides or {})
    check_at_once(at_once)
    for grid in loaded.values():
        check_grid(grid, devices)
    source = SweepData(data, folder)
    changed = {key: str(value) for key, value in (overrides or {}).items()}
    source.jobs(next(iter(loaded.values())))  # bad data should leave no folder behind
    plan = Reproduction(name, variants, changed, list(GRIDS[name]), {})
    hosts.on_primary(lambda: _claim(folder, plan, dry_run))

    jobs: dict[str, str] = {}
    errors: dict[str, str] = {}
    for title, grid in loaded.items():
        logger.info("grid %s", title)
        stem = title.partition(":")[0]
        swept = run_grid(title, grid, source, folder / stem, shard, dry_run, devices, at_once)
        jobs |= {f"{stem}/{path}": state for path, state in swept.jobs.items()}
        errors |= {f"{stem}/{path}": reason for path, reason in swept.errors.items()}
    if dry_run:
        return Reproduced(jobs, errors, None)

    reports: list[Path] = []

    def finish() -> None:
        with hosts.apart(), lock_folder(folder, wait=True):  # other machines may be ending too
            for stem in (title.partition(":")[0] for title in loaded):
                for follow_up in _FOLLOW_UPS.get(stem, ()):
                    errors.update(follow_up(own_points(folder / stem), folder, devices))
            _record(folder, changed, jobs, errors)
            reports.extend([write_report(folder)] if "done" in jobs.values() else [])

    hosts.on_primary_at_length(finish, folder)
    return Reproduced(jobs, errors, reports[0] if reports else None)


def _load_grids(
    paper: str, variants: list[str], only: Sequence[str], overrides: Mapping[str, Any]
) -> dict[str, Grid]:
    """Each grid with those of the variants that it has, after its `paper`."""
    if paper not in GRIDS:
        raise InputError(
            "reproduce", f"knows no paper {paper!r}", f"Choose from {', '.join(GRIDS)}"
        )
    offered = {grid: variants_of(grid) for grid in GRIDS[paper]}
    known = sorted({name for names in offered.values() for name in names} - {"paper"})
    for kind, wanted, choices in (("variant", variants, known), ("grid", only, list(offered))):
        if unknown := [name for name in wanted if name not in choices]:
            remedy = f"Choose from {', '.join(choices)}"
            raise InputError(paper, f"has no {kind} {unknown[0]!r}", remedy)
    titles = [
        f"{grid}:{','.join(name for name in ('paper', *variants) if name in names)}".rstrip(":")
        for grid, names in offered.items()
        if not only or grid in only
    ]
    return {title: load_grid(title, overrides) for title in titles}


def _claim(folder: Path, plan: Reproduction, dry_run: bool) -> None:
    if (folder / PLAN).exists():
        stored = Reproduction.read(folder)
        # Other variants make other points, which the report would show beside the old ones.
        if (stored.paper, stored.variants) != (plan.paper, plan.variants):
            title = f"{stored.paper}:{','.join(stored.variants)}".rstrip(":")
            raise InputError(folder, f"holds a reproduction of {title}", "Give another --workdir")
    elif any(not path.name.startswith(".") and path.name != PLAN for path in children(folder)):
        raise InputError(folder, "holds other files", "Give a new or empty --workdir")
    elif not dry_run:
        plan.write(folder)


def _record(
    folder: Path, overrides: dict[str, str], jobs: Mapping[str, str], errors: dict[str, str]
) -> None:
    """Adds to what earlier commands and other machines have written."""
    plan = Reproduction.read(folder)
    # A follow-up is named by the file that it should have written.
    mended = [p for p in plan.failures if jobs.get(p) == "done" or (folder / p).is_file()]
    failures = {path: why for path, why in plan.failures.items() if path not in mended} | errors
    if "done" not in jobs.values():  # settings that every job refused have shaped no result
        overrides = {}
    dataclasses.replace(plan, overrides=plan.overrides | overrides, failures=failures).write(folder)
