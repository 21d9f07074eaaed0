"""Finding a cohort's files by their names."""

import pathlib
import re
from collections.abc import Sequence

from stagejax.errors import InputError


def by_id(files: Sequence[pathlib.Path], pattern: str) -> dict[str, pathlib.Path]:
    """The files whose paths end in `pattern`, by its first group, in order of that."""
    expression = re.compile(rf"/{pattern}(?:\.gz)?$", re.IGNORECASE)
    found: dict[str, pathlib.Path] = {}
    for path in files:
        if match := expression.search(path.as_posix()):
            first = found.setdefault(match[1], path)
            if first.parent != path.parent:
                raise InputError(
                    path, f"is of the same recording as {first}", "Point at one copy of the cohort"
                )
    return dict(sorted(found.items()))
