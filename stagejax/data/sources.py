"""Lists the recordings of several sources as one cohort."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

from stagejax.errors import InputError
from stagejax.readers import Entry, list_recordings
from stagejax.system.paths import PathLike


def list_sources(sources: Sequence[PathLike], **options: Any) -> list[Entry]:
    """Where two cohorts use the same name or subject, each gets its cohort's name in front."""
    listed = [list_recordings(source, **options) for source in sources]
    entries = [entry for entries in listed for entry in entries]
    for field in ("recording", "subject"):
        cohorts = collections.defaultdict(set)
        origins = collections.defaultdict(set)
        for origin, found in enumerate(listed):
            for entry in found:
                cohorts[getattr(entry, field)].add(entry.cohort)
                origins[getattr(entry, field)].add(origin)
        for number, entry in enumerate(entries):
            name = getattr(entry, field)
            if len(origins[name]) > 1 and len(cohorts[name]) > 1:
                renamed: dict[str, Any] = {field: f"{entry.cohort}-{name}"}
                entries[number] = dataclasses.replace(entry, **renamed)
    name, count = collections.Counter(entry.recording for entry in entries).most_common(1)[0]
    if count > 1:
        raise InputError(
            ", ".join(map(str, sources)),
            f"{count} recordings are named {name!r}",
            "Give each source once, or name the recordings apart in a manifest",
        )
    return entries
