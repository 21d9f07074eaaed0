"""A recording that has been listed and not yet read."""

import dataclasses
import glob
import pathlib
from collections.abc import Callable, Iterable, Sequence

from stagejax.readers.assembly import Part, assemble, settled
from stagejax.readers.files import wanted_kinds
from stagejax.readers.parsing.options import ReadOptions
from stagejax.recording import Recording

Assembler = Callable[[Sequence[Part], frozenset[str], ReadOptions], Recording]
_IN_FOLDERS = ("**/*.avro", "*-????-??-??.json", "*.xml", "*.[cC][sS][vV]")


def subject_name(listed: str, roster: str | None) -> str:
    """A person's name in every cohort, from their name on a roster."""
    return listed if roster is None else f"{roster}-{listed}"


@dataclasses.dataclass(frozen=True)
class Entry:
    """Who and what a recording is, and how to read it. It can be sent to another process.

    Attributes:
        subject: The person. One name is one person, in whichever cohort.
        split: "train", "validation", "test" or None.
        assembler: A top-level function, for cohorts whose files need more than one clock.
        roster: The list of people that the subject is on, whose name then leads theirs.
        traits: The manifest's further columns, such as age.
    """

    recording: str
    subject: str
    parts: tuple[Part, ...]
    cohort: str = ""
    split: str | None = None
    fold: int | None = None
    options: ReadOptions = dataclasses.field(default_factory=ReadOptions)
    assembler: Assembler = assemble
    # Not in the repr, which tells `prepare` whether a recording must be read again.
    roster: str | None = dataclasses.field(default=None, repr=False)
    traits: dict[str, str] = dataclasses.field(default_factory=dict, repr=False)

    def __hash__(self) -> int:
        return hash((self.cohort, self.recording))

    @property
    def listed(self) -> str:
        """The subject as their source names them."""
        return self.subject.removeprefix(subject_name("", self.roster))

    @property
    def files(self) -> tuple[pathlib.Path, ...]:
        """The files that `read` opens."""
        files: list[pathlib.Path] = []
        for path in (part.path for part in self.parts):
            if path.is_dir():  # one device's export
                found = (sorted(path.glob(pattern)) for pattern in _IN_FOLDERS)
                files += next(filter(None, found), [])
            elif path.suffix == ".hea":  # a WFDB header, whose samples lie beside it
                files += [path, *sorted(path.parent.glob(f"{glob.escape(path.stem)}*.[dm]at"))]
            else:
                files.append(path)
        return tuple(dict.fromkeys(files))

    def read(self, kinds: Iterable[str] | None = None) -> Recording:
        """The scoring, and those of the signals `kinds` that there are; all by default."""
        recording = self.assembler(self.parts, wanted_kinds(kinds), self.options)
        return dataclasses.replace(settled(self.parts[0].path, recording), name=self.recording)
