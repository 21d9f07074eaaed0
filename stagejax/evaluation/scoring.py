"""Scores held-out people: for validation during training, and for a run's results."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.bars import progress_bar
from stagejax.confusion import accuracy, confusion_matrix, kappa
from stagejax.data.cohort import Cohort, labelled_nights
from stagejax.data.shards import Shards
from stagejax.errors import InputError
from stagejax.evaluation import agreement
from stagejax.evaluation.inference import Scorer
from stagejax.evaluation.nights import Night
from stagejax.evaluation.results import read_results, write_results
from stagejax.evaluation.run import Run
from stagejax.evaluation.spreadsheets import write_csv
from stagejax.features import Prediction
from stagejax.frontends import channel_names
from stagejax.paths import Path, PathLike
from stagejax.stages import MASKED, to_classes
from stagejax.training import hosts, loss
from stagejax.training.devices import Devices

logger = logging.getLogger(__name__)

SPLITS = ("test", "validation", "train", "all")


def validator(
    config: ConfigDict, cohort: Cohort, devices: Devices
) -> Callable[[Any], dict[str, float]] | None:
    """From variables to the validation set's loss, accuracy and kappa; None without such a set."""
    nights, classes = cohort.nights("validation"), config.classes
    if not nights:
        return None
    scorer, shards = Scorer.from_config(config), cohort.shards
    mine = nights[jax.process_index() :: jax.process_count()]

    def validate(variables: Any) -> dict[str, float]:
        confusion, surprise = np.zeros((classes, classes), np.int32), np.zeros(classes)
        scored = scorer.score(variables, cohort.normalization, map(shards.features, mine), devices)
        for night, probabilities in zip(mine, scored, strict=True):
            labels = cohort.labels[shards.span(night)]
            probabilities, labels = probabilities[labels != MASKED], labels[labels != MASKED]
            confusion += confusion_matrix(labels, probabilities.argmax(axis=1), classes)
            given = np.maximum(probabilities[np.arange(len(labels)), labels], 1e-30)
            surprise += np.bincount(labels, -np.log(given), classes)
        confusion, surprise = hosts.sum_over_hosts(confusion), hosts.sum_over_hosts(surprise)
        # Weighted as a training batch with these class shares would be, so the two losses compare.
        to_batch = config.train.batch_size * config.segment.epochs / confusion.sum()
        weights = loss.class_weights(confusion.sum(axis=1) * to_batch, config.train.balance)
        return {
            "loss": float(np.asarray(weights) @ surprise * to_batch),
            "accuracy": float(accuracy(confusion)),
            "kappa": float(kappa(confusion)),
        }

    return validate


def evaluate_run(
    run: Run, data: PathLike | None, out: Path, split: str, segment_epochs: Sequence[int]
) -> dict[str, Any]:
    """Writes and returns the results. Hosts divide the nights, and one of them writes."""
    hosts.require_joined()
    shards = run.open_shards(data)
    nights = choose_nights(run, shards, split)
    sized = [run.with_settings({"evaluate.segment_epochs": size}) for size in segment_epochs]
    rows = [_size_row(other, data, shards, nights) for other in sized]
    about = {
        "split": split,
        "data": {"path": str(shards.path), "fingerprint": shards.fingerprint},
        "settings": run.info.scoring_settings(),
        "step": run.step,
        "simulated": all(shards.recordings[night].cohort == "simulated" for night in nights),
        **({"segment_sizes": rows} if rows else {}),
    }
    predictions = _predict_all(run, data, shards, nights)

    def write() -> None:
        (out / "segment_sizes.csv").unlink(missing_ok=True)
        if rows:
            write_csv(out / "segment_sizes.csv", rows)
        write_results(out, _with_references(shards, nights, predictions), about)

    hosts.on_primary(write)
    hosts.require_visible(out / "results.json")
    return read_results(out)


def choose_nights(run: Run, shards: Shards, split: str) -> list[int]:
    """In other shards than the run's own, "test" is everybody whom it has not seen."""
    if split not in SPLITS:
        raise InputError("--split", f"cannot be {split!r}", f"Choose from {', '.join(SPLITS)}")
    splits, subjects = run.info.splits, {recording.subject for recording in shards.recordings}
    if split == "test" and shards.fingerprint != run.info.data.get("fingerprint"):
        if seen := subjects & {*splits.train, *splits.validation}:
            logger.warning("%d subjects are left out, as the run has learnt from them", len(seen))
        subjects -= seen
    elif split != "all":
        subjects = set(getattr(splits, split))
    labels = shards.labels(run.config.classes, run.config.data.require)
    if not (nights := labelled_nights(shards, labels, subjects)):
        raise InputError(
            shards.path,
            f"has no scored recording in the run's {split} split",
            "Give other --data, or another --split",
        )
    return nights


def _predict_all(
    run: Run, data: PathLike | None, shards: Shards, nights: list[int]
) -> list[Prediction]:
    """Every night's prediction on every host, each having computed only its share."""
    mine = range(jax.process_index(), len(nights), jax.process_count())
    stored = [shards.recordings[night] for night in nights]
    ends = np.cumsum([recording.epochs for recording in stored])
    joined = np.zeros((ends[-1], run.config.classes), np.float32)
    predictions = run.predict_stored(data, [stored[number].name for number in mine])
    bar = progress_bar(
        predictions, "evaluate", "night", total=len(mine), delay=2, disable=not hosts.is_primary()
    )
    for prediction, number in zip(bar, mine, strict=True):
        onset_s, epochs = stored[number].onset_s, stored[number].epochs
        joined[ends[number] - epochs : ends[number]] = prediction.on_grid(onset_s, epochs)
    parts = np.split(hosts.sum_over_hosts(joined), ends[:-1])
    return [Prediction(part, r.onset_s) for part, r in zip(parts, stored, strict=True)]


def _with_references(
    shards: Shards, nights: list[int], predictions: list[Prediction]
) -> Iterator[Night]:
    channels = channel_names(shards.inputs)
    for night, prediction in zip(nights, predictions, strict=True):
        stored, reference = shards.recordings[night], shards.hypnogram(night)
        inputs = shards.features(night).inputs
        yield Night(
            stored.name, stored.subject, stored.cohort, reference, prediction, inputs, channels
        )


def _size_row(run: Run, data: PathLike | None, shards: Shards, nights: list[int]) -> dict[str, Any]:
    classes, size = run.config.classes, run.config.evaluate.segment_epochs
    logger.info("scoring in segments of %d epochs", size)
    confusion = np.zeros((classes, classes), np.int64)
    for night, prediction in zip(nights, _predict_all(run, data, shards, nights), strict=True):
        labels = to_classes(shards.stages[shards.span(night)], classes)
        confusion += confusion_matrix(labels, prediction.labels, classes)
    figures = {name: float(value) for name, value in agreement.metrics(confusion).items()}
    return {"segment_epochs": size, **figures, "epochs": int(confusion.sum())}
