"""What `reproduce` leaves in its folder, beside a sweep for each of the paper's grids."""

import dataclasses

from stagejax.system.paths import Path, read_versioned, write_json

PLAN = "reproduce.json"
ENSEMBLES = "zhai_ensembles"  # laid out as a sweep
IMPORTANCE = "importance.json"  # in a forest's run
_FORMAT_VERSION = 1


def split_folder(run: Path, split: str) -> Path:
    """Where a run's results on its training or validation people lie."""
    return run / f"on_{split}"


@dataclasses.dataclass(frozen=True)
class Reproduction:
    """`failures` has the reason for each job that failed when it was last tried."""

    paper: str
    variants: list[str]
    overrides: dict[str, str]
    grids: list[str]
    failures: dict[str, str]

    @classmethod
    def read(cls, folder: Path) -> "Reproduction":
        stored = read_versioned(folder / PLAN, _FORMAT_VERSION)
        return cls(*(stored[field.name] for field in dataclasses.fields(cls)))

    def write(self, folder: Path) -> None:
        write_json(folder / PLAN, {"format_version": _FORMAT_VERSION, **dataclasses.asdict(self)})
