"""Cohort folders, recognised by the names of their files.

Each module has `entries(files, options)`, which lists the recordings that it finds among `files`.
"""

import collections
import dataclasses
import os
import pathlib

from stagejax.readers.cohorts import bidsleep, cap, dreamt, mmash, nsrr, sleep_accel, slpdb, stages
from stagejax.readers.entries import Entry
from stagejax.readers.parsing.options import ReadOptions

LAYOUTS = (nsrr, stages, dreamt, sleep_accel, bidsleep, slpdb, cap, mmash)
_MAX_DEPTH = 7  # a mirror made by wget is host/files/name/version/part/subject/night


def recognise(folder: pathlib.Path, options: ReadOptions) -> list[Entry]:
    """The recordings of every known cohort in or below `folder`."""
    files = walk(folder)
    entries = [entry for layout in LAYOUTS for entry in layout.entries(files, options)]
    counts = collections.Counter(entry.recording for entry in entries)
    return [
        dataclasses.replace(entry, recording=f"{entry.cohort}-{entry.recording}")
        if counts[entry.recording] > 1
        else entry
        for entry in entries
    ]


def walk(folder: pathlib.Path) -> list[pathlib.Path]:
    """The files below `folder`, in order, without hidden ones and following each link once."""
    files, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        here, real = pathlib.Path(parent), os.path.realpath(parent)
        if real in seen or len(here.relative_to(folder).parts) > _MAX_DEPTH:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        files += [here / name for name in sorted(names) if not name.startswith(".")]
    return files
