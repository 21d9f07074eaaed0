"""Files to recordings: formats, scorings, the manifest and the layouts of cohorts."""

from stagejax.readers.arrays import from_arrays
from stagejax.readers.entries import Entry
from stagejax.readers.files import read_hypnogram
from stagejax.readers.listing import list_recordings, read_recording
from stagejax.readers.options import ReadOptions
from stagejax.readers.splits import read_splits

__all__ = [
    "Entry",
    "ReadOptions",
    "from_arrays",
    "list_recordings",
    "read_hypnogram",
    "read_recording",
    "read_splits",
]
