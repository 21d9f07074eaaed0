"""BIDSleep: several Apple Watch nights for each person, in folders <subject>/<night>."""

import dataclasses
import pathlib
from collections.abc import Sequence

from stagejax.readers.assembly import Part, assemble, scored_night
from stagejax.readers.entries import Entry
from stagejax.readers.parsing.clocks import later
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import STAGES
from stagejax.recording import Recording, shifted

_FILES = {"acc": "motion.csv", "hr": "hr.csv", STAGES: "labels.mat"}
# Reported by users of the cohort, who found the labels to begin when the watch does.
_MINUTES_OFF = {"Bidslab42/1": 31, "Bidslab68/2": 59}


def entries(files: Sequence[pathlib.Path], options: ReadOptions) -> list[Entry]:
    options = options.with_defaults(time_zone="America/New_York", time_unit="s", acc_unit="g")
    found = []
    for night in (path.parent for path in files if path.name == _FILES[STAGES]):
        parts = tuple(
            Part(night / name, {kind: ""})
            for kind, name in _FILES.items()
            if (night / name).exists()
        )
        if len(parts) > 1:
            subject = night.parent.name
            name = f"{subject}_{night.name}"
            found.append(
                Entry(name, subject, parts, "bidsleep", options=options, assembler=_assemble)
            )
    return found


def _assemble(parts: Sequence[Part], kinds: frozenset[str], options: ReadOptions) -> Recording:
    """Time zero is the start of the scoring, so a signal that is not wanted need not be read."""
    recording = assemble([part for part in parts if kinds & part.picks.keys()], kinds, options)
    assert recording.hypnogram is not None and recording.start is not None
    onset_s = recording.hypnogram.onset_s
    start = later(recording.start, onset_s)
    recording = scored_night(shifted(recording, -onset_s))
    assert recording.hypnogram is not None
    hypnogram = dataclasses.replace(recording.hypnogram, start=start)
    warnings = recording.warnings
    if minutes := _MINUTES_OFF.get("/".join(parts[0].path.absolute().parts[-3:-1])):
        warnings += (
            f"its labels are reported to be {minutes} min off the signals; they were not moved, "
            "so consider leaving this night out",
        )
    return dataclasses.replace(
        recording, start=start, hypnogram=hypnogram, format="BIDSleep", warnings=warnings
    )
