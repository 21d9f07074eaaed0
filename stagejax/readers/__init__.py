"""Files to recordings: formats, scorings, the manifest and the layouts of cohorts."""

from stagejax.readers.arrays import from_arrays
from stagejax.readers.cohorts.splits import read_splits
from stagejax.readers.entries import Entry
from stagejax.readers.files import read_hypnogram
from stagejax.readers.listing import list_recordings, read_recording
from stagejax.readers.parsing.options import ReadOptions

__all__ = [
    "Entry",
    "ReadOptions",
    "from_arrays",
    "list_recordings",
    "read_hypnogram",
    "read_recording",
    "read_splits",
]
