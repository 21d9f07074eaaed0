"""The CAP Sleep Database: an EDF beside RemLogic's export of its scoring."""

import contextlib
import pathlib
from collections.abc import Sequence

from stagejax.errors import InputError
from stagejax.readers.assembly import Part, assemble_by_time_of_day
from stagejax.readers.cohorts.matching import by_id
from stagejax.readers.entries import Entry
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import STAGES, Source

_NIGHT = r"((?:brux|ins|n|narco|nfle|plm|rbd|sdb)\d\d?)"


def entries(files: Sequence[pathlib.Path], options: ReadOptions) -> list[Entry]:
    # Anyone might call a night n1, so the scoring has to be RemLogic's too.
    texts = [path for path in files if path.suffix == ".txt" and path.with_suffix(".edf").exists()]
    scorings = by_id([path for path in texts if _is_remlogic(path)], rf"{_NIGHT}\.txt")
    return [
        Entry(
            recording=name,
            subject=name,
            parts=(Part(path.with_suffix(".edf")), Part(path, {STAGES: ""})),
            cohort="cap",
            options=options,
            assembler=assemble_by_time_of_day,
        )
        for name, path in scorings.items()
    ]


def _is_remlogic(path: pathlib.Path) -> bool:
    with contextlib.suppress(InputError):
        return "SLEEP-" in next(Source(path).blocks(), "")
    return False
