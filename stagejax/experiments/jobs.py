"""Unfolds a grid into jobs, one for each point, fold and seed, and finds each its shards."""

import dataclasses
import logging
import os
from collections.abc import Sequence

from ml_collections import ConfigDict

from stagejax.config import get_config
from stagejax.config.grids import Grid, Point
from stagejax.data import layout
from stagejax.data.preparation import prepare
from stagejax.data.shards import Shards, is_prepared
from stagejax.data.sources import list_sources
from stagejax.data.splits import fold_numbers
from stagejax.errors import InputError
from stagejax.readers import Entry
from stagejax.system.locks import lock_folder
from stagejax.system.paths import Path, PathLike, safe_name

logger = logging.getLogger(__name__)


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
        fold = {} if self.fold is None else {"data.fold": self.fold}
        return get_config(self.point.config, {"seed": self.seed, **fold})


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
        self._empty: set[Path] = set()  # so that a hundred jobs do not each try them again
        self._options = self._given.metadata["options"] if self._given else {}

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

    def provide(self, config: ConfigDict) -> None:
        """Prepares the config's front end unless it is there. Other machines wait for it."""
        folder = self.folder(config)
        if (folder / layout.FINISHED).exists():
            return
        with lock_folder(folder, wait=True):
            if not (folder / layout.FINISHED).exists() and folder not in self._empty:
                logger.info("preparing %s", ", ".join(config.frontend.inputs))
                prepared = prepare(self._sources, config, folder, **self._options)
                for reason in prepared.refused.values():
                    logger.warning("refused: %s", reason)
                if not prepared.kept:
                    self._empty.add(folder)
        if folder in self._empty:
            raise InputError(folder, "got no recording", "See the refusals above")

    def _entries(self) -> list[Entry]:
        self._listed = self._listed or list_sources(self._sources, **self._options)
        return self._listed
