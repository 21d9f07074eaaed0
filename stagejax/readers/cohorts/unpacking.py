"""A cohort that is published as one zip archive, unpacked beside it."""

import pathlib
from collections.abc import Callable

from stagejax.readers.parsing.source import Source
from stagejax.system.paths import as_path, write_atomic


def unpack(archive: pathlib.Path, is_wanted: Callable[[str], bool]) -> list[str]:
    """Returns the paths of the wanted files. One that is already there is left as it is."""
    source = Source(archive)
    names = [name for name in source.archived() if is_wanted(name) and "__MACOSX" not in name]
    if not names:
        raise source.error("holds none of the files asked for", "Check --only")
    for name in names:
        if name.startswith("/") or ".." in name.split("/") or "\\" in name or ":" in name:
            raise source.error(f"holds {name[:100]!r}, which is outside it", "Check --base-url")
    for name in names:
        if not (path := archive.parent / name).exists():
            write_atomic(as_path(path), Source(archive, member=name).head(-1))
    return names
