"""A run whose model is classical. It predicts with NumPy alone."""

from collections.abc import Iterable, Iterator

import numpy as np

from stagejax.data.normalization import channel_owners, normalize
from stagejax.errors import InputError
from stagejax.features import Features, valid_epochs
from stagejax.frontends import channel_names
from stagejax.runs.classical.model import Arrays, Constant, Rule
from stagejax.runs.classical.table import COUNTS, MODELS
from stagejax.runs.run import SingleRun
from stagejax.store.run_files import MODEL, RunInfo
from stagejax.system.archives import read_arrays, write_arrays
from stagejax.system.paths import Path


class ClassicalRun(SingleRun):
    """`settings` are those that scikit-learn was given, after the search if there was one."""

    def __init__(self, path: Path, info: RunInfo) -> None:
        super().__init__(path, info)
        if (name := info.config.model.name) not in MODELS:
            raise InputError(path, f"holds the unknown model {name!r}", "Upgrade stagejax")
        if not (path / MODEL).exists():
            raise InputError(path, "is unfinished", "Run the same `stagejax train` again")
        about, self._arrays = read_arrays(path / MODEL)
        self.settings = about["settings"]
        self.is_rule = isinstance(MODELS[name], Rule)

    @property
    def variables(self) -> Arrays:
        return self._arrays

    def _score(self, nights: Iterable[Features]) -> Iterator[np.ndarray]:
        for night in nights:
            probabilities = self._probabilities(night)
            if (temperature := self.config.evaluate.temperature) != 1:
                probabilities /= probabilities.max(axis=1, keepdims=True)
                probabilities **= 1 / temperature
                probabilities /= probabilities.sum(axis=1, keepdims=True)
            probabilities[~valid_epochs(night.present, self.config.data.require)] = np.nan
            yield probabilities

    def _probabilities(self, night: Features) -> np.ndarray:
        model, classes = MODELS[self.config.model.name], self.config.classes
        inputs, normalization = self.config.frontend.inputs, self.info.normalization
        if isinstance(model, Constant):
            labels = np.full(len(night.inputs), self._arrays["label"])
            return np.eye(classes, dtype=np.float32)[labels]
        if isinstance(model, Rule):
            # Its thresholds are in counts, so of the normalisation only `data.without` applies.
            channel = channel_names(inputs).index(COUNTS)
            counts = night.inputs[:, 0, 0, channel] * (normalization.scale[channel] != 0)
            recorded = night.present[:, channel_owners(inputs)[channel]]
            return model.score(np.where(recorded, counts, np.nan))
        rows = normalize(night.inputs, night.present, normalization.arrays(), inputs)[:, 0, 0]
        return model.score(self._arrays, rows, classes)

    def _write_weights(self, folder: Path, portable: bool) -> None:
        write_arrays(folder / MODEL, {"settings": self.settings}, self._arrays)
