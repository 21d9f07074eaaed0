"""All that `train` decides before it writes. A sweep, dry or not, decides by the same code."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator
from typing import Any

from ml_collections import ConfigDict

from stagejax.config import get_config
from stagejax.data.cohort import Cohort, open_cohort
from stagejax.data.normalization import select_channels
from stagejax.data.people import Seen
from stagejax.data.pipeline import TrainingBatches
from stagejax.errors import InputError, some_of
from stagejax.models import is_network
from stagejax.runs.loading import load_weights
from stagejax.runs.network import NetworkRun
from stagejax.runs.seen import seen_by
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.runtime.mesh import batch_size
from stagejax.store.provenance import recorded_start
from stagejax.store.run_files import (
    CONFIG,
    MODEL,
    RunInfo,
    check_workdir,
    config_changes,
    member_folder,
    no_whole_checkpoint,
)
from stagejax.store.state import checkpoint_steps
from stagejax.system.paths import Path, PathLike, read_json
from stagejax.training import transfer
from stagejax.training.step import Learner

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Start:
    """A run that may begin or go on in `folder`.

    Attributes:
        weights: By path, those that a fine-tuned run begins with; `init_from` says what they are.
        is_over: Whether it has its final weights and no checkpoint, so that nothing can be added.
    """

    folder: Path
    cohort: Cohort
    info: RunInfo
    weights: dict[tuple[str, ...], Any] | None = None
    init_from: dict[str, Any] | None = None
    is_over: bool = False

    @classmethod
    def decide(
        cls, config: ConfigDict, data: PathLike, folder: Path, devices: int | None, restart: bool
    ) -> "Start":
        """Refuses whatever cannot be trained there, and fixes a checked config's batch in place."""
        if network := is_network(config.model.name):
            config.train.batch_size = batch_size(config.train, Devices(devices).total)
            check_workdir(folder)
        cohort = open_cohort(data, config)
        kind = "ensemble" if config.members > 1 else "network" if network else "classical"
        start = cls(folder, cohort, RunInfo.describe(kind, config, cohort))
        start.info.check_claim(folder)
        for number in range(config.members if kind == "ensemble" else 0):
            cls.decide(
                member_config(config, number), data, member_folder(folder, number), devices, restart
            )
        if kind != "network":
            return start
        if steps := checkpoint_steps(folder):
            _require_length(config, cohort, folder, steps[-1])
        elif (folder / MODEL).exists() and not restart:  # Its checkpoints have been cleared away.
            if config_changes(RunInfo.read(folder).config, config, extending=False):
                raise no_whole_checkpoint(folder)
            return dataclasses.replace(start._as_stored(), is_over=True)
        if not config.train.init_from:
            return start
        return start._as_stored() if steps and not restart else start._from_source()

    @contextlib.contextmanager
    def begin(self, *, trains: bool, **facts: Any) -> Iterator[None]:
        """Writes the config on one host and, if the block `trains`, an entry of provenance."""

        def write() -> None:
            stored = read_json(self.folder / CONFIG) if (self.folder / CONFIG).exists() else {}
            self.info.claim(self.folder)
            if trains:
                entry = {"init_from": self.init_from, **facts}
                held.enter_context(
                    recorded_start(self.folder, stored.get("stagejax_version"), **entry)
                )

        with contextlib.ExitStack() as held:
            hosts.on_primary(write)
            hosts.require_visible(self.folder / CONFIG)
            yield

    def _from_source(self) -> "Start":
        """Weights only make sense with the normalisation that they were learnt under."""
        config, cohort = self.info.config, self.cohort
        source = load_weights(config.train.init_from)
        if not isinstance(source, NetworkRun):
            remedy = "Name one, or one of its members/"
            raise InputError(source.path, "is not a single network", remedy)
        if source.config.frontend.inputs != config.frontend.inputs:
            cause = f"takes {source.config.frontend.inputs}, not {config.frontend.inputs}"
            raise InputError(source.path, cause, "Fine-tune with its config.frontend.inputs")
        seen = seen_by(source.path, cohort.shards)
        if known := seen.among(cohort.shards.recordings) & set(cohort.splits.test):
            logger.warning(
                "%s has learnt from %d of this run's test subjects (%s), who will not be scored",
                *(source.path, len(known), some_of(known)),
            )
        off = select_channels(config.frontend.inputs, config.data.without, "config.data.without")
        held = {"weights": source.weights, "step": source.step, "finished": source.state.finished}
        return dataclasses.replace(
            self._inheriting(source.info.normalization.without(off), seen),
            weights=transfer.fitting_weights(
                Learner.from_config(config), source.variables, source.path
            ),
            init_from={"path": str(source.path), **held},
        )

    def _as_stored(self) -> "Start":
        """A run goes on with what it took from its source, which may since have changed or gone."""
        seen = seen_by(self.folder, self.cohort.shards)
        return self._inheriting(RunInfo.read(self.folder).normalization, seen)

    def _inheriting(self, normalization: Any, seen: Seen) -> "Start":
        cohort = dataclasses.replace(self.cohort, normalization=normalization, inherited=seen)
        return Start(self.folder, cohort, RunInfo.describe("network", self.info.config, cohort))


def member_config(config: ConfigDict, number: int) -> ConfigDict:
    return get_config(
        config, {"members": 1, "seed": (config.seed * config.members + number) % 2**32}
    )


def _require_length(config: ConfigDict, cohort: Cohort, folder: Path, reached: int) -> None:
    """A shorter run's figures would be those of weights that it never had."""
    train, pattern = config.train, Learner.from_config(config).pattern
    last = train.max_steps or (
        train.max_passes * TrainingBatches(cohort, config, pattern, train.batch_size).steps_per_pass
    )
    if reached > last:
        cause = f"holds a run that has reached step {reached}, and this config ends at {last}"
        raise InputError(folder, cause, "Keep its length or raise it, or choose another --workdir")
