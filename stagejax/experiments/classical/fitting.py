"""Fits a classical model to the training set, choosing its settings on the validation set."""

import itertools
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from stagejax.data.cohort import Cohort
from stagejax.data.normalization import Normalization, normalize
from stagejax.data.shards import Shards
from stagejax.errors import InputError
from stagejax.evaluation.confusion import accuracy, confusion_matrix, kappa
from stagejax.evaluation.spreadsheets import write_csv
from stagejax.runs.classical.model import Arrays, Constant, Learnt, Settings
from stagejax.runs.classical.table import MODELS
from stagejax.stages import MASKED, class_names
from stagejax.store.run_files import MODEL
from stagejax.system.archives import write_arrays
from stagejax.system.bars import progress_bar
from stagejax.system.paths import Path

logger = logging.getLogger(__name__)

SEARCH = "search.csv"
_EPOCHS_AT_ONCE = 4096


def train_classical(config: ConfigDict, cohort: Cohort, workdir: Path) -> None:
    """Writes `model.npz`, last and whole, unless it is there."""
    if (workdir / MODEL).exists():
        logger.info("already finished")
        return
    model = MODELS[config.model.name]
    settings: Settings = {}
    arrays: Arrays = {}
    if isinstance(model, Learnt):
        settings, arrays = _learn(model, config, cohort, workdir)
    elif isinstance(model, Constant):
        labels = cohort.labels[
            labelled_epochs(cohort.shards, cohort.labels, cohort.nights("train"))
        ]
        arrays = {"label": np.array(model.choose(np.bincount(labels)))}
    write_arrays(workdir / MODEL, {"settings": settings}, arrays)


def labelled_epochs(shards: Shards, labels: np.ndarray, nights: Sequence[int]) -> np.ndarray:
    epochs = np.concatenate([np.r_[shards.span(night)] for night in nights])
    return epochs[labels[epochs] != MASKED]


def read_rows(shards: Shards, epochs: np.ndarray, normalization: Normalization) -> np.ndarray:
    """z-scored float32[epoch, channel], read in parts so that memory holds it only once."""
    rows, arrays = np.empty((len(epochs), shards.shape[-1]), np.float32), normalization.arrays()
    for first in range(0, len(epochs), _EPOCHS_AT_ONCE):
        part = epochs[first : first + _EPOCHS_AT_ONCE]
        scaled = normalize(shards.read(part), shards.present[part], arrays, shards.inputs)
        rows[first : first + len(part)] = scaled[:, 0, 0]
    return rows


def _learn(
    model: Learnt, config: ConfigDict, cohort: Cohort, workdir: Path
) -> tuple[Settings, Arrays]:
    candidates = _candidates(model, config.model)
    if len(candidates) > 1 and not cohort.nights("validation"):
        raise InputError(
            "config.model.search",
            "has nobody to choose the settings on",
            "Set config.data.validation_fraction above 0, in a new --workdir",
        )
    inputs, labels = _examples(cohort, "train")
    known, numbered = np.unique(labels, return_inverse=True)
    names = class_names(config.classes)
    if len(known) < 2:
        raise InputError(
            cohort.shards.path,
            f"has only {names[known[0]]} in the training set",
            "Add nights, or change the split or the classes",
        )
    if lacking := [name for label, name in enumerate(names) if label not in known]:
        logger.warning("never predicted, as the training set has none: %s", ", ".join(lacking))
    logger.info(
        "%s: %s epochs of %d people, %d channels",
        *(config.model.name, f"{len(inputs):,}", len(cohort.splits.train), inputs.shape[1]),
    )

    def fit(settings: Settings) -> Arrays:
        return {**model.fit(inputs, numbered, settings, config.seed), "labels": known}

    if len(candidates) == 1:
        return candidates[0], fit(candidates[0])

    held_inputs, held_labels = _examples(cohort, "validation")
    rows, best = [], (-np.inf, -np.inf)
    for settings in progress_bar(candidates, "search", "fit", delay=2):
        arrays = fit(settings)
        predicted = model.score(arrays, held_inputs, config.classes).argmax(axis=1)
        confusion = confusion_matrix(held_labels, predicted, config.classes)
        agreed, correct = float(kappa(confusion)), float(accuracy(confusion))
        rows.append({**settings, "validation_kappa": agreed, "validation_accuracy": correct})
        # Kappa is 0 or undefined throughout if the validation set has only one class.
        if (merit := (np.nan_to_num(agreed), correct)) > best:
            best, chosen = merit, (settings, arrays)
    write_csv(workdir / SEARCH, rows)
    logger.info("chose %s, with a validation kappa of %.3f", chosen[0], best[0])
    return chosen


def _candidates(model: Learnt, section: ConfigDict) -> list[Settings]:
    """The paper's settings or all that it tried. What the config sets is not searched."""
    choices: dict[str, Sequence[Any]] = {name: (value,) for name, value in model.settings.items()}
    if section.search:
        choices |= model.search
    choices |= {name: (section[key],) for key, name in model.keys.items() if section[key]}
    return [
        dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())
    ]


def _examples(cohort: Cohort, split: str) -> tuple[np.ndarray, np.ndarray]:
    epochs = labelled_epochs(cohort.shards, cohort.labels, cohort.nights(split))
    return read_rows(cohort.shards, epochs, cohort.normalization), cohort.labels[epochs]
