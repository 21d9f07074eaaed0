"""What a front end makes of a recording, and what a model makes of that."""

import dataclasses
import datetime
from typing import TYPE_CHECKING

import numpy as np

from stagejax.stages import EPOCH_S, MASKED, Hypnogram, class_names, moved_epochs, to_stages

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Features:
    """A model's input for one recording.

    Attributes:
        inputs: [epoch, step, bin, channel], always finite, and zero where an input is absent.
        present: bool[epoch, input]: whether at least half of that input's signal was recorded.
        onset_s: When the first epoch begins.
    """

    inputs: np.ndarray
    present: np.ndarray
    onset_s: float = 0.0
    warnings: tuple[str, ...] = ()


def valid_epochs(present: np.ndarray, require: str) -> np.ndarray:
    """Which epochs can be scored, if "all" of the inputs are required or "any" will do."""
    return np.asarray(present.all(axis=-1) if require == "all" else present.any(axis=-1))


@dataclasses.dataclass(frozen=True)
class SleepPeriod:
    """A time in bed, in seconds from time zero: a day's `main` sleep, or else a nap."""

    onset_s: float
    end_s: float
    main: bool = True


@dataclasses.dataclass(frozen=True, eq=False)
class Prediction:
    """A model's scoring of one recording.

    Attributes:
        probabilities: float32[epoch, class], NaN where there was too little signal to score.
        onset_s: When the first epoch begins.
        start: The clock time of time zero, if known.
        periods: Those that were staged, the rest being wake or unscored. None if all of the
            recording was taken for one night.
        expected: In words, what agreement with polysomnography to expect, where that is known.
    """

    probabilities: np.ndarray
    onset_s: float = 0.0
    start: datetime.datetime | None = None
    warnings: tuple[str, ...] = ()
    periods: tuple[SleepPeriod, ...] | None = None
    expected: str = ""

    @property
    def end_s(self) -> float:
        return self.onset_s + EPOCH_S * len(self.probabilities)

    @property
    def classes(self) -> int:
        return self.probabilities.shape[1]

    @property
    def class_names(self) -> tuple[str, ...]:
        return class_names(self.classes)

    @property
    def valid(self) -> np.ndarray:
        return ~np.isnan(self.probabilities[:, 0])

    @property
    def labels(self) -> np.ndarray:
        """The likeliest class of each epoch, or `MASKED`."""
        return np.where(self.valid, self.probabilities.argmax(axis=1), MASKED).astype(np.int8)

    @property
    def hypnogram(self) -> Hypnogram:
        return Hypnogram(to_stages(self.labels, self.classes), self.onset_s, start=self.start)

    def to_frame(self) -> "pd.DataFrame":
        """A row an epoch, with the columns of the CSV file that `predict` writes."""
        import pandas as pd

        onsets_s = self.onset_s + EPOCH_S * np.arange(len(self.probabilities))
        stages = np.array([*self.class_names, "unscored"])[self.labels]  # MASKED reads the last
        columns = {f"p_{name}": self.probabilities[:, i] for i, name in enumerate(self.class_names)}
        return pd.DataFrame({"onset": onsets_s, "duration": EPOCH_S, "stage": stages, **columns})

    def between(self, start_s: float, end_s: float) -> "Prediction":
        """The epochs, and the periods, whose middles lie from `start_s` to `end_s`."""
        edges = np.ceil((np.array([start_s, end_s]) - self.onset_s) / EPOCH_S - 0.5)
        first, last = np.clip(edges, 0, len(self.probabilities)).astype(int).tolist()
        periods = self.periods and tuple(
            period
            for period in self.periods
            if start_s <= (period.onset_s + period.end_s) / 2 < end_s
        )
        return dataclasses.replace(
            self,
            probabilities=self.probabilities[first:last],
            onset_s=self.onset_s + EPOCH_S * first,
            periods=periods,
        )

    def on_grid(self, onset_s: float, epochs: int) -> np.ndarray:
        """The probabilities of `epochs` epochs that begin at `onset_s`, NaN beyond its own."""
        return moved_epochs(self.probabilities, onset_s - self.onset_s, epochs, np.nan)
