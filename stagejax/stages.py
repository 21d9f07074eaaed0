"""Sleep stages as they were scored, and their merging into the classes of a task."""

import dataclasses
import datetime
import enum

import numpy as np

from stagejax.errors import InputError

EPOCH_S = 30.0
MASKED = -1
"""The class label of an epoch that counts in no loss and no metric."""


class Stage(enum.IntEnum):
    """A scored stage. The last three are for scorings that tell no more than that."""

    UNSCORED = -1
    W = 0
    N1 = 1
    N2 = 2
    N3 = 3
    REM = 4
    LIGHT = 5
    NREM = 6
    SLEEP = 7


# For each task, its classes in order. A class's first stage is the one that stands for all of it.
_TASKS: dict[int, dict[str, tuple[Stage, ...]]] = {
    2: {
        "wake": (Stage.W,),
        "sleep": (Stage.SLEEP, Stage.N1, Stage.N2, Stage.N3, Stage.REM, Stage.LIGHT, Stage.NREM),
    },
    3: {
        "wake": (Stage.W,),
        "nrem": (Stage.NREM, Stage.N1, Stage.N2, Stage.N3, Stage.LIGHT),
        "rem": (Stage.REM,),
    },
    4: {
        "wake": (Stage.W,),
        "light": (Stage.LIGHT, Stage.N1, Stage.N2),
        "deep": (Stage.N3,),
        "rem": (Stage.REM,),
    },
    5: {
        "wake": (Stage.W,),
        "n1": (Stage.N1,),
        "n2": (Stage.N2,),
        "n3": (Stage.N3,),
        "rem": (Stage.REM,),
    },
}


def class_names(classes: int) -> tuple[str, ...]:
    return tuple(_task(classes))


def to_classes(stages: np.ndarray, classes: int) -> np.ndarray:
    """Class labels; `MASKED` where an epoch is unscored or scored too coarsely for the task."""
    table = np.full(len(Stage), MASKED, np.int8)  # UNSCORED, being -1, reads the last slot
    for label, members in enumerate(_task(classes).values()):
        table[list(members)] = label
    return table[np.asarray(stages, np.int8)]


def to_stages(labels: np.ndarray, classes: int) -> np.ndarray:
    """The stage that stands for each class label; `MASKED` becomes `Stage.UNSCORED`."""
    table = [members[0] for members in _task(classes).values()]
    return np.array([*table, Stage.UNSCORED], np.int8)[labels]


def finest_classes(stages: np.ndarray) -> int:
    """The largest number of classes in which every scored epoch has a class."""
    scored = stages[stages != Stage.UNSCORED]
    return max(n for n in _TASKS if (to_classes(scored, n) != MASKED).all())


def _task(classes: int) -> dict[str, tuple[Stage, ...]]:
    if classes not in _TASKS:
        raise InputError("classes", f"there is no {classes}-class task", "Choose 2, 3, 4 or 5")
    return _TASKS[classes]


@dataclasses.dataclass(frozen=True)
class Event:
    """A scored respiratory event. `kind` ends in "apnea" or is "hypopnea"."""

    onset_s: float
    duration_s: float
    kind: str


@dataclasses.dataclass(frozen=True, eq=False)
class Hypnogram:
    """Consecutive 30 s epochs; a gap in the scoring is a run of `Stage.UNSCORED`.

    Attributes:
        stages: `Stage` values, int8[epoch].
        onset_s: When the first epoch begins, in seconds from time zero.
        events: Respiratory events on the same clock; None if the scoring does not cover them.
        start: The clock time of time zero, if the file tells it.
    """

    stages: np.ndarray
    onset_s: float = 0.0
    events: tuple[Event, ...] | None = None
    start: datetime.datetime | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        stages = np.asarray(self.stages)
        if stages.ndim != 1 or not np.isin(stages, list(Stage)).all():
            raise InputError("stages", "must be one `Stage` value an epoch", "Use stagejax.Stage")
        object.__setattr__(self, "stages", stages.astype(np.int8))

    @property
    def end_s(self) -> float:
        return self.onset_s + EPOCH_S * len(self.stages)

    def between(self, start_s: float, end_s: float) -> "Hypnogram | None":
        """The epochs whose middles lie from `start_s` to `end_s`; None if there are none."""
        edges = np.ceil((np.array([start_s, end_s]) - self.onset_s) / EPOCH_S - 0.5)
        first, last = np.clip(edges, 0, len(self.stages)).astype(int).tolist()
        if first >= last:
            return None
        events = self.events and tuple(e for e in self.events if start_s <= e.onset_s < end_s)
        onset_s = self.onset_s + EPOCH_S * first
        return dataclasses.replace(
            self, stages=self.stages[first:last], onset_s=onset_s, events=events
        )

    def on_grid(self, onset_s: float, epochs: int) -> np.ndarray:
        """The stage at the middle of each of `epochs` epochs that begin at `onset_s`."""
        return moved_epochs(self.stages, onset_s - self.onset_s, epochs, Stage.UNSCORED)


def moved_epochs(values: np.ndarray, later_s: float, epochs: int, beyond: float) -> np.ndarray:
    """`values[epoch]` at the middle of each of `epochs` epochs that begin `later_s` later."""
    index = np.arange(epochs) + int(np.floor(later_s / EPOCH_S + 0.5))
    inside = (index >= 0) & (index < len(values))
    moved = np.full((epochs, *values.shape[1:]), beyond, values.dtype)
    moved[inside] = values[index[inside]]
    return moved
