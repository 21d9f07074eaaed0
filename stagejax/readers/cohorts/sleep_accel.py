"""sleep-accel (Walch 2019): Apple Watch nights, as on PhysioNet or as the authors cropped them."""

import dataclasses
import pathlib
from collections.abc import Sequence

import numpy as np

from stagejax.readers.assembly import Part, joined, scored_night
from stagejax.readers.cohorts.matching import by_id
from stagejax.readers.entries import Entry
from stagejax.readers.parsing.channels import in_g
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import STAGES, Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.signals.quality import screened
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording

_FILES = {
    "acc": r"(\d+)_(?:acceleration\.txt|cleaned_motion\.out)",
    "counts": r"(\d+)_cleaned_counts\.out",
    "hr": r"(\d+)_(?:heartrate\.txt|cleaned_hr\.out)",
    STAGES: r"(\d+)_(?:labeled_sleep\.txt|cleaned_psg\.out)",
}
_MARGIN_S = 60.0
_HR_HZ = 0.2  # the watches ran a workout all night, so slower samples mean that it had stopped


def entries(files: Sequence[pathlib.Path], options: ReadOptions) -> list[Entry]:
    found = {kind: by_id(files, pattern) for kind, pattern in _FILES.items()}
    options = options.with_defaults(coding="sleep-accel", time_unit="s", acc_unit="g")
    return [
        Entry(
            recording=name,
            subject=name,
            parts=tuple(Part(paths[name], {k: ""}) for k, paths in found.items() if name in paths),
            cohort="sleep-accel",
            options=options,
            assembler=_assemble,
        )
        for name in sorted({*found["acc"], *found["counts"], *found["hr"]})
    ]


def _assemble(parts: Sequence[Part], kinds: frozenset[str], options: ReadOptions) -> Recording:
    scorings = [part.read(kinds, options) for part in parts if STAGES in part.picks]
    night = scorings[0].hypnogram if scorings else None
    span_s = (night.onset_s, night.end_s) if night else (0.0, np.inf)
    devices = [
        part.read(kinds, options) if kind == "counts" else _night_of(part, kind, span_s, options)
        for part in parts
        for kind in part.picks
        if kind in kinds and kind != STAGES
    ]
    recording = scored_night(joined(parts[0].path, devices, scorings))
    return dataclasses.replace(recording, format="sleep-accel")


def _night_of(
    part: Part, kind: str, span_s: tuple[float, float], options: ReadOptions
) -> Recording:
    """Cut before it is put on a grid, since the days before can be far apart and out of order."""
    source = Source(part.path, options=options)
    table = Table(source, known=lambda name: False)
    if table.width != (4 if kind == "acc" else 2):
        raise source.error(f"has {table.width} columns", "Download it again")
    rows = table.numbers(range(table.width))
    rows = rows[(rows[:, 0] >= span_s[0] - _MARGIN_S) & (rows[:, 0] <= span_s[1] + _MARGIN_S)]
    values = in_g(source, rows[:, 1:], "g") if kind == "acc" else rows[:, 1]
    signals: dict = {}
    with source.attempt(kind):
        nominal_hz = _HR_HZ if kind == "hr" else None
        signal = regrid(source, kind, rows[:, 0], values, kind, nominal_hz)
        signals[kind] = screened(source, kind, signal)
    return Recording(warnings=tuple(source.warnings), **signals)
