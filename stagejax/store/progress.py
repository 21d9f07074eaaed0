"""What the loop remembers besides the weights. It is stored with each checkpoint."""

import dataclasses
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from stagejax.parts import Name, is_own

_STORED_NAME = "leader"  # of `best_scheduled_step`, in format 1


@dataclasses.dataclass
class Progress:
    """Counters of the steps that have finished.

    Attributes:
        best_scheduled_step: That of the best scheduled validation, and `best_score` its score.
        best_step: The step to score with: that one, unless the last step beat it.
        stale: Validations since the best; `since_plateau` restarts when the rate is divided.
        sums: Steps, loss and accuracy, added up since the last row of metrics.
    """

    step: int = 0
    best_step: int = 0
    best_scheduled_step: int | None = None
    best_score: float | None = None
    stale: int = 0
    since_plateau: int = 0
    plateaus: int = 0
    sums: tuple[int, float, float] = (0, 0.0, 0.0)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Progress":
        fields = {**record, "sums": tuple(record["sums"])}
        return cls(best_scheduled_step=fields.pop(_STORED_NAME), **fields)

    def to_record(self) -> dict[str, Any]:
        record = dataclasses.asdict(self)
        record[_STORED_NAME] = record.pop("best_scheduled_step")
        return record

    @property
    def needs(self) -> set[int]:
        """The steps whose checkpoints a run needs in order to go on from this one."""
        return {self.step, self.best_step, self.best_scheduled_step or self.step}

    def add_step(self, loss: float, accuracy: float) -> None:
        self.step += 1
        self.sums = (self.sums[0] + 1, self.sums[1] + loss, self.sums[2] + accuracy)
        self.best_step = self.best_scheduled_step or self.step

    def add_validation(
        self, scores: dict[str, float], train: ConfigDict, *, scheduled: bool
    ) -> None:
        """Counts a validation's `loss`, `kappa` or own metric, whichever the config monitors.

        The extra validation at the last step leaves the counters alone, so that a run which is
        later given more steps goes on as if it had never ended.
        """
        if train.monitor == "last":
            return
        if is_own(train.monitor):  # it may be negative, so an undefined one must rank below all
            lowest = np.finfo(float).min
            score = float(np.nan_to_num(scores[Name.parse(train.monitor).column], nan=lowest))
        elif train.monitor == "loss":
            score = -scores["loss"]
        else:
            score = float(np.nan_to_num(scores["kappa"]))
        better = self.best_score is None or score > self.best_score
        if better:
            self.best_step = self.step
        if scheduled and better:
            self.best_scheduled_step, self.best_score = self.step, score
            self.stale = self.since_plateau = 0
        elif scheduled:
            self.stale += 1
            self.since_plateau += 1
            if self.since_plateau > train.plateau_patience:
                self.plateaus, self.since_plateau = self.plateaus + 1, 0

    def out_of_patience(self, train: ConfigDict) -> bool:
        return 0 < train.stop_patience <= self.stale
