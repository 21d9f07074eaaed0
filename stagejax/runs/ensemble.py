"""Several runs as one: Zhai's mean and maximum over classifiers, and ensembles of seeds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stagejax.features import Prediction
from stagejax.recording import Recording
from stagejax.runs.run import Run
from stagejax.store.run_files import RunInfo
from stagejax.system.paths import Path, PathLike

MEMBERS = "members"


def member_folder(folder: Path, number: int) -> Path:
    return folder / MEMBERS / str(number)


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
