"""Whom a run has learnt from, itself or through the runs that it was made of."""

import contextlib
import logging

from stagejax.data.people import Seen
from stagejax.data.shards import Shards
from stagejax.errors import InputError
from stagejax.store.run_files import RunInfo, member_folder
from stagejax.system.paths import Path, as_path

logger = logging.getLogger(__name__)

_MAX_GENERATIONS = 20  # folders that were renamed can make a run its own ancestor


def seen_by(folder: Path, shards: Shards | None = None, generation: int = 0) -> Seen:
    """`shards` may be the run's own, which tell of an older run what it did not write down."""
    info = RunInfo.read(folder)
    if info.kind == "ensemble":
        seen = Seen()
        for number in range(info.config.members):
            seen |= seen_by(member_folder(folder, number), shards, generation)
        return seen
    if "seen" in info.data:
        return Seen.from_json(info.data["seen"])

    seen = _from_splits(info, shards)
    if (source := info.config.train.init_from) and generation < _MAX_GENERATIONS:
        try:
            seen |= seen_by(as_path(source), shards, generation + 1)
        except InputError:
            logger.warning(
                "%s was fine-tuned from %s, which is gone: people whom only that run saw may be "
                "taken for test people",
                *(folder, source),
            )
    return seen


def _from_splits(info: RunInfo, shards: Shards | None) -> Seen:
    subjects, fingerprint = (
        {*info.splits.train, *info.splits.validation},
        info.data.get("fingerprint"),
    )
    if fingerprint and (shards is None or shards.fingerprint != fingerprint):
        with contextlib.suppress(InputError):
            shards = Shards(info.data["path"])
    if shards is None or shards.fingerprint != fingerprint:
        return Seen.by_name(subjects, info.data["cohorts"])
    return Seen.of(recording for recording in shards.recordings if recording.subject in subjects)
