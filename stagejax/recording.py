"""A recording: signals and a scoring on one clock, in seconds from its time zero."""

import dataclasses
import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.stages import EPOCH_S, Hypnogram, Stage

SIGNAL_KINDS = ("ppg", "acc", "counts", "hr", "beats")
FURTHER = "#"
"""Begins the kind of any other channel, which is asked for by its name: `#SpO2`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Signal:
    """Evenly spaced samples, NaN where data was lost.

    Attributes:
        values: float32[sample], or [sample, axis] for acceleration. Acceleration is in g and heart
            rate in beats a minute. A count is the sum over the interval that its sample begins.
        onset_s: The time of the first sample.
        channel: Its name in the file.
        scale: For counts, whose they are: "walch", "actigraph", "actiware", or "" if unknown.
    """

    values: np.ndarray
    rate_hz: float
    onset_s: float = 0.0
    channel: str = ""
    scale: str = ""

    def __post_init__(self) -> None:
        if not 0 < self.rate_hz < math.inf:
            raise InputError(
                self.channel or "signal", f"has a rate of {self.rate_hz} Hz", "Give a positive rate"
            )
        object.__setattr__(self, "values", np.asarray(self.values, np.float32))

    @property
    def seconds(self) -> float:
        return len(self.values) / self.rate_hz

    @property
    def end_s(self) -> float:
        return self.onset_s + self.seconds

    @property
    def missing(self) -> np.ndarray:
        """bool[sample]: whether any axis is lost."""
        lost = ~np.isfinite(self.values)
        return lost.any(axis=1) if lost.ndim > 1 else lost

    def between(self, start_s: float, end_s: float) -> "Signal":
        edges = np.ceil((np.array([start_s, end_s]) - self.onset_s) * self.rate_hz - 1e-6)
        first, last = np.clip(edges, 0, len(self.values)).astype(int)
        onset_s = self.onset_s + first / self.rate_hz
        return dataclasses.replace(self, values=self.values[first:last], onset_s=float(onset_s))


@dataclasses.dataclass(frozen=True, eq=False)
class Beats:
    """Heartbeats or pulses.

    Attributes:
        times_s: Increasing float64[beat].
        normal: bool[beat], False for a beat marked ectopic or artefact; None if none is marked.
    """

    times_s: np.ndarray
    normal: np.ndarray | None = None
    channel: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "times_s", np.asarray(self.times_s, np.float64))

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1]) if len(self.times_s) else 0.0

    def between(self, start_s: float, end_s: float) -> "Beats":
        keep = (self.times_s >= start_s) & (self.times_s < end_s)
        normal = None if self.normal is None else self.normal[keep]
        return dataclasses.replace(self, times_s=self.times_s[keep], normal=normal)


@dataclasses.dataclass(frozen=True)
class EpochGrid:
    """`epochs` consecutive 30 s epochs, the first of which begins at `onset_s`."""

    onset_s: float
    epochs: int

    @property
    def end_s(self) -> float:
        return self.onset_s + EPOCH_S * self.epochs


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """What was recorded of one person on one occasion.

    Attributes:
        start: The clock time of time zero, if known.
        begin_s: Where the part to be scored begins; more than zero after `between`.
        format: The file formats that it came from.
        warnings: What the readers had to assume, mend or leave out.
        channels: Further ones by name, in their file's units. Only those asked for are read.
    """

    name: str = "recording"
    ppg: Signal | None = None
    acc: Signal | None = None
    counts: Signal | None = None
    hr: Signal | None = None
    beats: Beats | None = None
    hypnogram: Hypnogram | None = None
    start: datetime.datetime | None = None
    begin_s: float = 0.0
    format: str = ""
    warnings: tuple[str, ...] = ()
    channels: Mapping[str, Signal] = dataclasses.field(default_factory=dict)

    @property
    def signals(self) -> dict[str, Signal | Beats]:
        found = {kind: getattr(self, kind) for kind in SIGNAL_KINDS}
        found |= {FURTHER + name: signal for name, signal in self.channels.items()}
        return {kind: signal for kind, signal in found.items() if signal is not None}

    @property
    def end_s(self) -> float:
        return max((signal.end_s for signal in self.signals.values()), default=self.begin_s)

    @property
    def grid(self) -> EpochGrid:
        """The epochs that the signals span, in step with the scoring if there is one."""
        onset_s = self.begin_s
        if self.hypnogram is not None:
            onset_s += round(self.hypnogram.onset_s - self.begin_s, 6) % EPOCH_S
        # A last epoch of which less than half was recorded would only be masked.
        return EpochGrid(onset_s, max(0, math.floor((self.end_s - onset_s) / EPOCH_S + 0.5)))

    @property
    def stages(self) -> np.ndarray:
        """The scored stage of each epoch of `grid`."""
        grid = self.grid
        if self.hypnogram is None:
            return np.full(grid.epochs, Stage.UNSCORED, np.int8)
        return self.hypnogram.on_grid(grid.onset_s, grid.epochs)

    def between(self, start_s: float, end_s: float) -> "Recording":
        """The part from `start_s` to `end_s`. Time zero stays where it is."""
        cut: dict = {kind: signal.between(start_s, end_s) for kind, signal in self.signals.items()}
        for kind, signal in cut.items():
            if not len(signal.times_s if kind == "beats" else signal.values):
                cut[kind] = None
        return dataclasses.replace(self, begin_s=max(start_s, self.begin_s), **as_fields(cut))


def shifted(recording: Recording, seconds: float) -> Recording:
    """The same recording with everything in it `seconds` later."""
    moved: dict[str, Any] = {}
    for kind, signal in recording.signals.items():
        if isinstance(signal, Beats):
            moved[kind] = dataclasses.replace(signal, times_s=signal.times_s + seconds)
        else:
            moved[kind] = dataclasses.replace(signal, onset_s=signal.onset_s + seconds)
    if hypnogram := recording.hypnogram:
        events = hypnogram.events and tuple(
            dataclasses.replace(event, onset_s=event.onset_s + seconds)
            for event in hypnogram.events
        )
        onset_s = hypnogram.onset_s + seconds
        moved["hypnogram"] = dataclasses.replace(hypnogram, onset_s=onset_s, events=events)
    return dataclasses.replace(recording, **as_fields(moved))


def as_fields(by_kind: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for a `Recording`, with the further channels gathered under `channels`."""
    further = {kind: found for kind, found in by_kind.items() if kind.startswith(FURTHER)}
    channels = {kind[1:]: found for kind, found in further.items() if found is not None}
    return {kind: by_kind[kind] for kind in by_kind.keys() - further} | {"channels": channels}
