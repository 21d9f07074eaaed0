"""Several runs as one: Zhai's mean and maximum over classifiers, and ensembles of seeds."""

import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from stagejax.features import Prediction
from stagejax.recording import Recording
from stagejax.runs.run import Run, SingleRun
from stagejax.store.run_files import RunInfo, member_folder
from stagejax.store.state import joint_digest
from stagejax.system.paths import Path, PathLike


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

    @functools.cached_property
    def weights(self) -> str:
        return joint_digest(self.info.combine, (member.weights for member in self.members))

    @property
    def signal_kinds(self) -> set[str]:
        return set().union(*(member.signal_kinds for member in self.members))

    def predict_stored(self, data: PathLike | None, names: Sequence[str]) -> Iterator[Prediction]:
        return (prediction for (prediction,) in predict_together([self], data, names))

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


def predict_together(
    runs: Sequence[Run], data: PathLike | None, names: Sequence[str]
) -> Iterator[list[Prediction]]:
    """Yields every run's prediction for each stored recording.

    Networks of one shape, be they runs or an ensemble's members, share one pass over the data.
    """
    groups: dict[Hashable, list[SingleRun]] = {}
    for single in dict.fromkeys(single for run in runs for single in _singles(run)):
        groups.setdefault(single.kind, []).append(single)
    streams = [first.predict_with(others, data, names) for first, *others in groups.values()]
    for night in zip(*streams, strict=True):
        found = dict(zip(chain(*groups.values()), chain(*night), strict=True))
        yield [_assemble(run, found) for run in runs]


def _singles(run: Any) -> list[SingleRun]:
    return list(chain(*map(_singles, run.members))) if isinstance(run, EnsembleRun) else [run]


def _assemble(run: Run, found: Mapping[Any, Prediction]) -> Prediction:
    if isinstance(run, EnsembleRun):
        return run._combine([_assemble(member, found) for member in run.members])
    return found[run]
