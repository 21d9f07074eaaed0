"""Shards as one config sees them: its classes, masks, splits and normalisation."""

import dataclasses
import logging
from collections.abc import Collection

import numpy as np
from ml_collections import ConfigDict

from stagejax.data.normalization import Normalization, select_channels
from stagejax.data.people import Seen
from stagejax.data.shards import Shards
from stagejax.data.splits import Splits, split_subjects
from stagejax.errors import InputError, some_of
from stagejax.stages import MASKED, Stage, to_classes
from stagejax.system.paths import PathLike

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Cohort:
    """`labels` has a class or `MASKED` for each epoch of `shards`.

    `inherited` is whom the first weights have learnt from, if they are another run's.
    """

    shards: Shards
    labels: np.ndarray
    splits: Splits
    normalization: Normalization
    inherited: Seen = dataclasses.field(default_factory=Seen)

    @property
    def seen(self) -> Seen:
        """Whom a model has learnt from once it is trained here."""
        subjects = {*self.splits.train, *self.splits.validation}
        return self.inherited | Seen.of(r for r in self.shards.recordings if r.subject in subjects)

    def nights(self, split: str) -> list[int]:
        """The numbers of the recordings in "train", "validation" or "test"."""
        return labelled_nights(self.shards, self.labels, getattr(self.splits, split))


def open_cohort(data: PathLike, config: ConfigDict) -> Cohort:
    shards = Shards(data)
    shards.check_inputs(config.frontend.inputs)
    labels = shards.labels(config.classes, config.data.require)
    _check_labels(shards, labels, config.classes)
    # Everyone scored takes part, so that configs with other masks or classes get the same split.
    scored = labelled_nights(shards, shards.stages)
    splits = split_subjects([shards.recordings[night] for night in scored], config.data)
    train = labelled_nights(shards, labels, splits.train)
    if not train:
        raise InputError(shards.path, "has no usable epoch in the training set", "Change the split")

    if config.data.shuffle_labels:
        seen = labelled_nights(shards, labels, splits.train + splits.validation)
        epochs = np.concatenate([np.r_[shards.span(night)] for night in seen])
        epochs = epochs[labels[epochs] != MASKED]
        labels[epochs] = np.random.default_rng(config.seed).permutation(labels[epochs])

    normalization = Normalization.identity(shards.shape[-1])
    if config.data.normalize:
        normalization = Normalization.fit(shards.moments[train])
    off = select_channels(shards.inputs, config.data.without, "config.data.without")
    cohort = Cohort(shards, labels, splits, normalization.without(off))
    if leaked := cohort.seen.among(shards.recordings) & set(splits.test):
        logger.warning(
            "the test subjects %s have nights that train under other names, so they will not be "
            "scored. Prepare %s again to have them count as one person",
            *(some_of(leaked), shards.path),
        )
    return cohort


def labelled_nights(
    shards: Shards, labels: np.ndarray, subjects: Collection[str] | None = None
) -> list[int]:
    """The recordings, of `subjects` if given, in which at least one epoch is not masked."""
    labelled = np.logical_or.reduceat(labels != MASKED, shards.starts[:-1])
    wanted = None if subjects is None else set(subjects)
    return [
        night
        for night, recording in enumerate(shards.recordings)
        if labelled[night] and (wanted is None or recording.subject in wanted)
    ]


def _check_labels(shards: Shards, labels: np.ndarray, classes: int) -> None:
    coarse = (shards.stages != Stage.UNSCORED) & (to_classes(shards.stages, classes) == MASKED)
    if coarse.any():
        logger.warning("%d epochs are scored too coarsely for %d classes", coarse.sum(), classes)
    if (labels == MASKED).all():
        raise InputError(
            shards.path,
            "has no epoch with a usable stage and every input",
            "Add scorings, or set config.data.require=any if the recordings lack an input",
        )
