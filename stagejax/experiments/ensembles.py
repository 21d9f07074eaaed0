"""Several runs as one: Zhai's mean and maximum over classifiers, and ensembles of seeds."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stagejax.config import get_config
from stagejax.data.splits import Splits
from stagejax.errors import InputError
from stagejax.evaluation.run import Run
from stagejax.features import Prediction
from stagejax.paths import Path, PathLike, children
from stagejax.recording import Recording
from stagejax.training.run_files import CONFIG, RESULTS, RunInfo

_MEMBERS = "members"


def member_folder(folder: Path, number: int) -> Path:
    return folder / _MEMBERS / str(number)


def combine_probabilities(probabilities: Any, combine: str) -> Any:
    """[member, epoch, class] to [epoch, class], for NumPy and JAX arrays alike."""
    combined = probabilities.max(axis=0) if combine == "max" else probabilities.mean(axis=0)
    return combined / combined.sum(axis=-1, keepdims=True)


class EnsembleRun(Run):
    """Members may differ in everything but their classes. An epoch is scored if all score it."""

    def __init__(self, path: Path, info: RunInfo, members: Sequence[Run]) -> None:
        super().__init__(path, info)
        self.members = list(members)

    @property
    def variables(self) -> dict[str, Any]:
        return {str(number): member.variables for number, member in enumerate(self.members)}

    @property
    def signal_kinds(self) -> set[str]:
        return set().union(*(member.signal_kinds for member in self.members))

    def predict_stored(self, data: PathLike | None, names: Sequence[str]) -> Iterator[Prediction]:
        streams = [member.predict_stored(data, names) for member in self.members]
        return map(self._combine, zip(*streams, strict=True))

    def with_settings(self, overrides: Mapping[str, Any]) -> Run:
        members = [member.with_settings(overrides) for member in self.members]
        return EnsembleRun(self.path, self.info.with_settings(overrides), members)

    def _predict(self, recording: Recording, computed: dict) -> Prediction:
        return self._combine([member._predict(recording, computed) for member in self.members])

    def _write_weights(self, folder: Path, portable: bool) -> None:
        for number, member in enumerate(self.members):
            member.copy_to(member_folder(folder, number), portable=portable)

    def _combine(self, predictions: Sequence[Prediction]) -> Prediction:
        first = predictions[0]
        aligned = np.stack(
            [p.on_grid(first.onset_s, len(first.probabilities)) for p in predictions]
        )
        warnings = tuple(dict.fromkeys(warning for p in predictions for warning in p.warnings))
        probabilities = combine_probabilities(aligned, self.info.combine)
        return Prediction(probabilities, first.onset_s, warnings=warnings)


def write_ensemble(members: Sequence[Run], folder: Path, combine: str) -> None:
    if combine not in ("mean", "max"):
        raise InputError("--combine", f"cannot be {combine!r}", "Choose mean or max")
    if len(members) < 2:
        raise InputError("ensemble", "needs at least two runs", "Name more")
    runs = [str(member.path) for member in members]
    again = (folder / CONFIG).exists() and RunInfo.read(folder).data.get("runs") == runs
    if not again and any(not file.name.startswith(".") for file in children(folder)):
        cause = "holds something other than an ensemble of these runs"
        raise InputError(folder, cause, "Give a new folder as --out")
    first = members[0]
    for member in members:
        if member.config.classes != first.config.classes:
            raise InputError(
                member.path,
                f"has {member.config.classes} classes, and {first.path} has {first.config.classes}",
                "Combine runs of one task",
            )
    # Only people whom no member has seen can test the whole.
    train, validation, test = (
        {subject for member in members for subject in getattr(member.info.splits, split)}
        for split in ("train", "validation", "test")
    )
    groups = train, validation - train, test - validation - train
    cohorts = sorted({cohort for member in members for cohort in member.info.data["cohorts"]})
    info = dataclasses.replace(
        first.info,
        kind="ensemble",
        config=get_config(first.config, {"members": len(members)}),
        splits=Splits(*(tuple(sorted(group)) for group in groups)),
        data={**first.info.data, "cohorts": cohorts, "runs": runs},
        combine=combine,
    )
    (folder / RESULTS).unlink(missing_ok=True)
    (folder / _MEMBERS).rmtree(missing_ok=True)
    info.write(folder)  # first, so that the same command knows a folder that it left half done
    EnsembleRun(folder, info, members).copy_to(folder, portable=False)
