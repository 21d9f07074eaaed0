"""Unfolds a grid into jobs, one for each point, fold and seed, and finds each its shards."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Sequence

from ml_collections import ConfigDict

from stagejax.config.grids import Grid, Point, job_config
from stagejax.data import layout
from stagejax.data.changes import listing_changes, sources_stamp
from stagejax.data.preparation import prepare
from stagejax.data.shards import Shards, is_prepared
from stagejax.data.sources import list_sources
from stagejax.data.splits import fold_numbers
from stagejax.errors import InputError
from stagejax.readers import Entry
from stagejax.store.run_files import CONFIG, RunInfo
from stagejax.system.locks import lock_folder
from stagejax.system.paths import Path, PathLike, read_bytes, safe_name, write_atomic

logger = logging.getLogger(__name__)

_STAMP = ".sources"
_START_AGAIN = "Undo the change to go on, or give a new --workdir to start again with it"


@dataclasses.dataclass(frozen=True)
class Job:
    point: Point
    fold: int | None
    seed: int
    split: str

    @property
    def path(self) -> str:
        """Relative to the sweep."""
        fold = "" if self.fold is None else f"fold{self.fold}-"
        return f"runs/{safe_name(self.point.name)}/{fold}seed{self.seed}"

    @property
    def config(self) -> ConfigDict:
        return job_config(self.point.config, self.fold, self.seed)


class SweepData:
    """`--data` of a sweep: shards, or manifests and cohort folders to make them from."""

    def __init__(self, data: PathLike | Sequence[PathLike], workdir: Path) -> None:
        named = [data] if isinstance(data, str | os.PathLike) else list(data)
        if len(named) > 1 and (shards := [path for path in named if is_prepared(path)]):
            raise InputError(shards[0], "holds shards", "Give them alone, or give their sources")
        self._workdir = workdir
        self._given = Shards(named[0]) if is_prepared(named[0]) else None
        self._sources = self._given.metadata["sources"] if self._given else named
        self._listed: list[Entry] = []
        self._stamps: dict[Path, bytes] = {}  # of the sources when the sweep started
        self._provided: set[Path] = set()
        self._empty: set[Path] = set()  # so that a hundred jobs do not each try them again
        self._options = self._given.metadata["options"] if self._given else {}

    @property
    def given_fingerprint(self) -> str | None:
        return self._given.fingerprint if self._given else None

    def jobs(self, grid: Grid) -> list[Job]:
        """Seeds vary slowest, so that a sweep cut short has a first result for every point."""
        people = self._given.recordings if self._given else self._entries()
        if any(
            self.folder(point.config).parent == self._workdir / "shards" for point in grid.points
        ):
            self._entries()  # a source that has gone should stop the sweep before it begins
        return [
            Job(point, fold, seed, grid.split)
            for seed in grid.seeds
            for point in grid.points
            for fold in (
                fold_numbers(people, point.config.data)
                if grid.folds == "all"
                else grid.folds or [None]
            )
        ]

    def folder(self, config: ConfigDict) -> Path:
        if self._given and self._given.inputs == config.frontend.inputs:
            return self._given.path
        return self._workdir / "shards" / safe_name("+".join(config.frontend.inputs))

    def reconcile(self, jobs: Sequence[Job], sweep: Path, *, dry_run: bool) -> None:
        """Follows sources that have changed, unless old and new data would meet in one table."""
        configs = {self.folder(job.point.config): job.point.config for job in jobs}
        own = {folder: config for folder, config in configs.items() if not self._is_given(folder)}
        self._check_given(alone=not own)
        begun = self._fingerprints(jobs, sweep)
        for folder, config in own.items():
            self._stamps[folder] = sources_stamp(self._entries(), config.frontend.inputs)
            # Before `prepare` writes over the shards that the runs were trained on.
            if begun and _is_finished(folder) and (changes := self._changes(Shards(folder))):
                cause = f"has changed since the sweep in {sweep} began: it {changes}"
                raise InputError(self._source_names, cause, _START_AGAIN)
        for folder, fingerprints in begun.items():
            if not dry_run:
                self.provide(configs[folder])
            elif folder in own and not self._is_current(folder):
                logger.warning("files may have changed since %s was prepared", folder)
            if _is_finished(folder) and fingerprints != {Shards(folder).fingerprint}:
                source = self._source_names if folder in own else folder
                cause = f"now holds other data than the runs in {sweep} were trained on"
                raise InputError(source, cause, _START_AGAIN)

    def has(self, config: ConfigDict) -> bool:
        """Tells whether the config's shards are known to be up to date."""
        folder = self.folder(config)
        return self._is_given(folder) or (folder in self._provided and _is_finished(folder))

    def can_judge(self, job: Job, sweep: Path) -> bool:
        """Tells whether the shards that a job would train on are there already."""
        folder, begun = self.folder(job.point.config), (sweep / job.path / CONFIG).exists()
        return (
            self._is_given(folder) or self._is_current(folder) or (begun and _is_finished(folder))
        )

    def provide(self, config: ConfigDict) -> None:
        """Prepares the config's front end unless it is up to date. Other machines wait for it."""
        folder = self.folder(config)
        if self.has(config):
            return
        with lock_folder(folder, wait=True):
            if folder not in self._empty and not self._is_current(folder):
                self._prepare(config, folder)
        if folder in self._empty:
            raise InputError(folder, "got no recording", "See the refusals above")
        self._provided.add(folder)

    def _prepare(self, config: ConfigDict, folder: Path) -> None:
        inputs = config.frontend.inputs
        stamp = sources_stamp(list_sources(self._sources, **self._options), inputs)
        if stamp != self._stamps.setdefault(folder, stamp):
            remedy = "Run the same command again, which checks what has changed"
            raise InputError(self._source_names, "has changed while the sweep was running", remedy)
        logger.info("preparing %s", ", ".join(inputs))
        (folder / _STAMP).unlink(missing_ok=True)
        prepared = prepare(self._sources, config, folder, **self._options)
        for reason in prepared.refused.values():
            logger.warning("refused: %s", reason)
        if prepared.kept:
            write_atomic(folder / _STAMP, stamp)
        else:
            self._empty.add(folder)

    def _is_current(self, folder: Path) -> bool:
        stamped = _is_finished(folder) and (folder / _STAMP).exists()
        return stamped and read_bytes(folder / _STAMP) == self._stamps.get(folder)

    def _is_given(self, folder: Path) -> bool:
        return self._given is not None and folder == self._given.path

    def _check_given(self, *, alone: bool) -> None:
        """The user's shards stay as they are, and are enough if no other front end is needed."""
        try:
            changes = self._given and self._changes(self._given)
        except (InputError, OSError):  # the source may be on another machine
            return
        if self._given and changes:
            cause = f"has changed since {self._given.path} was prepared: it {changes}"
            error = InputError(self._source_names, cause, "Run `stagejax prepare` again")
            if not alone:
                raise error
            logger.warning("%s Until then the sweep uses the shards as they are.", error)

    def _fingerprints(self, jobs: Sequence[Job], sweep: Path) -> dict[Path, set[str]]:
        """For each folder of shards, what it held when the runs on it began."""
        found: dict[Path, set[str]] = {}
        for job in jobs:
            with contextlib.suppress(InputError):  # not begun; or damaged, which fails that job
                fingerprint = RunInfo.read(sweep / job.path).data["fingerprint"]
                found.setdefault(self.folder(job.point.config), set()).add(fingerprint)
        return found

    def _changes(self, shards: Shards) -> str:
        return listing_changes(shards, self._entries())

    @property
    def _source_names(self) -> str:
        return ", ".join(map(str, self._sources))

    def _entries(self) -> list[Entry]:
        self._listed = self._listed or list_sources(self._sources, **self._options)
        return self._listed


def _is_finished(folder: Path) -> bool:
    return (folder / layout.FINISHED).exists()
