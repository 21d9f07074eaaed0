"""Scores several runs on the epochs that all of them have, from their stored predictions."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stagejax.evaluation.analysis import summarise
from stagejax.evaluation.nights import Night, load_night
from stagejax.evaluation.results import as_stored, prediction_paths
from stagejax.stages import MASKED, moved_epochs, to_classes
from stagejax.system.paths import Path


class CommonEpochs:
    """For each recording, the epochs that every run which holds it has scored."""

    def __init__(self) -> None:
        self._shared: dict[str, tuple[float, np.ndarray]] = {}
        self._wanted: set[str] | None = None

    def add(self, folder: Path, results: Mapping[str, Any]) -> None:
        for night in map(load_night, prediction_paths(folder, results)):
            onset_s, classes = night.prediction.onset_s, night.prediction.classes
            scored = night.prediction.valid & (night.reference is not None)
            if night.reference is not None:
                stages = night.reference.on_grid(onset_s, len(scored))
                scored &= to_classes(stages, classes) != MASKED
            if night.recording in self._shared:
                scored &= self._on_grid(night)
            self._shared[night.recording] = onset_s, scored

    def keep_only(self, recordings: Iterable[str]) -> None:
        """Leaves out every other recording, as a finished point lacks it."""
        self._wanted = set(recordings) if self._wanted is None else self._wanted & set(recordings)

    def restrict(self, night: Night) -> Night:
        """The night with every other epoch unscored."""
        probabilities = np.where(
            self._on_grid(night)[:, None], night.prediction.probabilities, np.nan
        )
        prediction = dataclasses.replace(night.prediction, probabilities=probabilities)
        return dataclasses.replace(night, prediction=prediction)

    def rescore(self, folder: Path, results: dict[str, Any]) -> dict[str, Any]:
        """`results` as they would be had the run scored no other epoch."""
        if all(night["epochs"] == self._count(night["recording"]) for night in results["nights"]):
            return results
        nights = map(load_night, prediction_paths(folder, results))
        scores = [self.restrict(night).score() for night in nights]
        return results | as_stored(summarise(scores, results["classes"]))

    def _count(self, recording: str) -> int:
        return int(self._shared[recording][1].sum()) if self._is_wanted(recording) else 0

    def _is_wanted(self, recording: str) -> bool:
        return self._wanted is None or recording in self._wanted

    def _on_grid(self, night: Night) -> np.ndarray:
        onset_s, shared = self._shared[night.recording]
        prediction = night.prediction
        moved = moved_epochs(shared, prediction.onset_s - onset_s, len(prediction.valid), False)
        return moved & self._is_wanted(night.recording)
