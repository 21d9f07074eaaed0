"""A finished run of any kind, as `load_run` returns it."""

import abc
import copy
import functools
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from stagejax.data.revisions import check_revisions
from stagejax.data.shards import Shards
from stagejax.days.outline import Outline
from stagejax.errors import InputError
from stagejax.features import Features, Prediction
from stagejax.frontends import compute_features, signal_kinds
from stagejax.readers import read_recording
from stagejax.recording import Recording
from stagejax.runs.whole_days import score_recording
from stagejax.store.history import History, read_history
from stagejax.store.provenance import copy_starts
from stagejax.store.run_files import RunInfo
from stagejax.store.state import RunState, digest
from stagejax.system.paths import Path, PathLike


class Run(abc.ABC):
    """Scores recordings. It needs its own folder and nothing else."""

    step: int | None = None
    """The training step that a single network's weights come from."""
    is_unnamed = False
    """Whether `load_run` was given no path, and so left to choose among the models that ship."""
    is_rule = False
    """Whether it is a published rule, which is defined on whole days."""

    def __init__(self, path: Path, info: RunInfo) -> None:
        self.path, self.info = path, info

    @property
    def config(self) -> ConfigDict:
        return self.info.config

    @property
    def history(self) -> History:
        """The rows of `metrics.jsonl`."""
        return read_history(self.path)

    @property
    @abc.abstractmethod
    def variables(self) -> Any:
        """The weights, as nested dicts of arrays."""

    @functools.cached_property
    def weights(self) -> str:
        """The digest by which results and predictions name these weights."""
        return digest(self.variables)

    @property
    def state(self) -> RunState:
        """Where the run in the folder stands now. `weights` need not be its final ones."""
        return RunState.read(self.path)

    @property
    def signal_kinds(self) -> set[str]:
        return signal_kinds(self.config.frontend.inputs)

    def predict(
        self, recording: Recording | PathLike, *, find_sleep: bool | None = None
    ) -> Prediction:
        """The stage probabilities of each epoch of a recording, or of the file that holds one.

        Args:
            find_sleep: Whether to stage only the sleep periods that are found in it, or else all
                of it as one night. Unset, a model with `predict.whole_days`, such as the default,
                always looks for them, a published rule never, and others in over 14 hours.
        """
        return score_recording(self, Outline(self._read(recording)), find_sleep)

    def stage(self, recording: Recording) -> Prediction:
        """The model's own answer, with all of `recording` taken for one night."""
        return self._predict(recording, {})

    def activations(
        self, recording: Recording | PathLike, layers: Sequence[str] | None = None
    ) -> dict[str, np.ndarray]:
        """The outputs of the named layers, by default the top two levels, as [segment, ...]."""
        raise self._not_a_network()

    def saliency(self, recording: Recording | PathLike, stage: str | None = None) -> np.ndarray:
        """[epoch, step, bin, channel]: the gradient of the summed log probability of `stage`.

        It is taken with respect to the normalised input, by default for each epoch's own stage.
        """
        raise self._not_a_network()

    @abc.abstractmethod
    def predict_stored(self, data: PathLike | None, names: Sequence[str]) -> Iterator[Prediction]:
        """Predictions for the named recordings in shards, by default those it was trained from."""

    def open_shards(self, data: PathLike | None) -> Shards:
        if data is None and "path" not in self.info.data:
            raise InputError(self.path, "is an export, which names no shards", "Give --data")
        try:
            return Shards(self.info.data["path"] if data is None else data)
        except InputError as error:
            if data is not None:
                raise
            raise InputError(
                error.source, error.cause, "Give the shards' place as --data"
            ) from None

    def with_settings(self, overrides: Mapping[str, Any]) -> "Run":
        """The same weights under other settings for scoring, such as `evaluate.overlap`."""
        changed = copy.copy(self)
        changed.info = self.info.with_settings(overrides)
        return changed

    def copy_to(self, folder: Path, *, portable: bool) -> None:
        """Writes what scoring needs. A portable copy names no path and no person."""
        self._write_weights(folder, portable)
        copy_starts(self.path, folder, portable=portable)
        (self.info.portable() if portable else self.info).write(folder)

    def _read(self, recording: Recording | PathLike) -> Recording:
        if isinstance(recording, str | os.PathLike):
            return read_recording(recording, kinds=self.signal_kinds)
        return recording

    @abc.abstractmethod
    def _predict(self, recording: Recording, computed: dict[tuple, Features]) -> Prediction:
        """`computed` holds front ends by their inputs, so that an ensemble runs each only once."""

    @abc.abstractmethod
    def _write_weights(self, folder: Path, portable: bool) -> None: ...

    def _not_a_network(self) -> InputError:
        return InputError(
            self.path, "is not a single network", "Load a network, or use one of `run.members`"
        )


class SingleRun(Run):
    """One model behind one front end."""

    def __init__(self, path: Path, info: RunInfo) -> None:
        super().__init__(path, info)
        remedy = "Use the release that its config.json names, or train it again"
        check_revisions(path, info.config.frontend.inputs, info.revisions, remedy)

    @property
    def kind(self) -> Hashable:
        """What the runs have in common that can be scored in one pass: here, being this one."""
        return self

    def predict_stored(self, data: PathLike | None, names: Sequence[str]) -> Iterator[Prediction]:
        return (prediction for (prediction,) in self.predict_with([], data, names))

    def predict_with(
        self, others: Sequence[Any], data: PathLike | None, names: Sequence[str]
    ) -> Iterator[list[Prediction]]:
        """Yields each stored recording's prediction by this run, and by `others` of its `kind`."""
        shards = self.open_shards(data)
        shards.check_inputs(self.config.frontend.inputs)
        numbers = {recording.name: number for number, recording in enumerate(shards.recordings)}
        if missing := [name for name in names if name not in numbers]:
            raise InputError(shards.path, f"holds no recording {missing[0]!r}", "Prepare it again")
        scored = self._score_with(others, (shards.features(numbers[name]) for name in names))
        for name, sets in zip(names, scored, strict=True):
            yield [Prediction(one, shards.recordings[numbers[name]].onset_s) for one in sets]

    def _score_with(self, others: Sequence[Any], nights: Iterable[Features]) -> Iterator[Any]:
        """Yields each night's probabilities[run, epoch, class]."""
        return (probabilities[None] for probabilities in self._score(nights))

    def _predict(self, recording: Recording, computed: dict[tuple, Features]) -> Prediction:
        inputs = self.config.frontend.inputs
        if inputs not in computed:
            computed[inputs] = self._features(recording)
        features = computed[inputs]
        (probabilities,) = self._score([features])
        if np.isnan(probabilities).all():
            raise InputError(
                recording.name,
                "; ".join(("has no epoch with all of the model's inputs", *features.warnings)),
                "Choose a model for its signals, or pass --config.data.require=any to score anyway",
            )
        return Prediction(probabilities, features.onset_s, warnings=features.warnings)

    def _features(self, recording: Recording | PathLike) -> Features:
        return compute_features(self._read(recording), self.config.frontend.inputs)

    @abc.abstractmethod
    def _score(self, nights: Iterable[Features]) -> Iterator[np.ndarray]:
        """Each night's probabilities[epoch, class], NaN where too little signal was recorded."""
