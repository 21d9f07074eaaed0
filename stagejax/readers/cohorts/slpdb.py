"""The MIT-BIH Polysomnographic Database: ECG beats and stages, as WFDB annotations or as text."""

import pathlib
from collections.abc import Sequence

from stagejax.readers.assembly import Part
from stagejax.readers.cohorts.matching import by_id
from stagejax.readers.entries import Entry
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import STAGES


def entries(files: Sequence[pathlib.Path], options: ReadOptions) -> list[Entry]:
    scorings = by_id(files, r"(slp\d\d[abx]?)\.(?:st|an)")
    found = []
    for name, path in by_id(files, r"(slp\d\d[abx]?)\.(?:ecg|rr)").items():
        parts = [Part(path, {"beats": ""})]
        parts += [Part(scorings[name], {STAGES: ""})] if name in scorings else []
        # slp01a and slp01b are two parts of one person's night.
        found.append(Entry(name, name[:5], tuple(parts), "slpdb", options=options))
    return found
