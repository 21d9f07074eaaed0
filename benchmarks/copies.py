"""Writes a cohort's nights again as watches export them: thinned, uneven, begun late."""

import dataclasses
import pathlib
from collections.abc import Iterable

import numpy as np

import stagejax
from stagejax.signals.derived import heart_rate_of
from stagejax.signals.readings import reading_times
from stagejax.simulation.thinning import thinned


@dataclasses.dataclass(frozen=True)
class Copy:
    """`every_s` is 5 for the readings as they are. `late` is the most of the night that is lost."""

    every_s: int = 5
    counts: bool = False
    uneven: bool = False
    averaged: bool = False
    late: float = 0.0

    def readings(self, hr: stagejax.Signal, rng: np.random.Generator) -> tuple:
        if self.every_s > 5:
            return thinned(hr, self.every_s, rng, uneven=self.uneven, averaged=self.averaged)
        seconds = reading_times(hr)
        return hr.values[seconds], hr.onset_s + seconds


MIXED = (
    *[Copy(counts=True), Copy()] * 4,
    *(Copy(counts=True, late=0.6), Copy(late=0.6)),
    *(Copy(60, counts=True), Copy(60), Copy(60, averaged=True), Copy(60, uneven=True, late=0.6)),
    *(Copy(300, counts=True, uneven=True), Copy(300), Copy(300), Copy(300, uneven=True)),
    *(Copy(300, averaged=True, late=0.6), Copy(20, uneven=True), Copy(120), Copy(600, counts=True)),
)
"""What the default model learns from. Watches that export seldom, seldom export movement."""


def write_copies(
    folder: pathlib.Path, entries: Iterable, copies: tuple[Copy, ...], seed: int = 0
) -> pathlib.Path:
    """Returns their manifest. Nights without counts, the patients', get half of the copies."""
    if (manifest := folder / "manifest.csv").exists():
        return manifest
    folder.mkdir(parents=True, exist_ok=True)
    rng, rows = np.random.default_rng(seed), ["recording,subject,cohort,hr,counts,stages"]
    for entry in entries:
        night = entry.read()
        hr, grid = heart_rate_of(night), night.grid
        share = len(copies) if night.counts else -(-len(copies) // 2)
        for number in sorted(rng.permutation(len(copies))[:share]):
            copy, name = copies[number], f"{entry.recording}-{number}"
            lost = int(rng.uniform(copy.late / 6, copy.late) * hr.seconds / 30)
            zero_s = grid.onset_s + 30 * lost
            bpm, times_s = copy.readings(hr.between(zero_s, np.inf), rng)
            if zero_s > hr.onset_s + np.flatnonzero(~hr.missing)[-1] - 600:
                continue  # one watch stopped after an hour
            files = [_table(folder / f"{name}-hr.csv", "time_s,hr", times_s - zero_s, bpm), ""]
            if copy.counts and night.counts:
                counts = night.counts.between(zero_s, np.inf)
                times_s = counts.onset_s - zero_s + np.arange(len(counts.values)) / counts.rate_hz
                files[1] = _table(
                    folder / f"{name}-counts.csv", "time_s,counts", times_s, counts.values
                )
            stages = [stagejax.Stage(stage).name for stage in night.stages[lost:]]
            onsets_s = 30 * np.arange(len(stages))
            files.append(_table(folder / f"{name}-stages.csv", "onset,stage", onsets_s, stages))
            rows.append(",".join([name, entry.subject, entry.cohort, *files]))
    manifest.write_text("\n".join(rows) + "\n")
    return manifest


def _table(path: pathlib.Path, header: str, times_s: np.ndarray, values: Iterable) -> str:
    rows = (f"{time_s:.3f},{value!s}\n" for time_s, value in zip(times_s, values, strict=True))
    path.write_text(f"{header}\n{''.join(rows)}")
    return path.name
