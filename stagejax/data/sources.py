"""Lists the recordings of several sources as one cohort."""

import collections
import dataclasses
import logging
from collections.abc import Sequence
from typing import Any

from stagejax.errors import InputError, some_of
from stagejax.readers import Entry, list_recordings
from stagejax.system.paths import PathLike

logger = logging.getLogger(__name__)

ROSTER_REMEDY = (
    "Give the manifests a column `roster`, with the same value for the same people and another "
    "for other people"
)


def list_sources(sources: Sequence[PathLike], **options: Any) -> list[Entry]:
    """A recording's name that two cohorts use gets the cohort's in front. Subjects keep theirs."""
    listed = [(n, e) for n, path in enumerate(sources) for e in list_recordings(path, **options)]
    cohorts = collections.defaultdict(set)
    groups = collections.defaultdict(set)
    for origin, entry in listed:
        cohorts[entry.recording].add(entry.cohort)
        if entry.roster is None:
            groups[entry.subject].add(entry.cohort or str(sources[origin]))
    entries = [
        dataclasses.replace(entry, recording=f"{entry.cohort}-{entry.recording}")
        if len(cohorts[entry.recording]) > 1
        else entry
        for _, entry in listed
    ]
    name, count = collections.Counter(entry.recording for entry in entries).most_common(1)[0]
    if count > 1:
        raise InputError(
            ", ".join(map(str, sources)),
            f"{count} recordings are named {name!r}",
            "Give each source once, or name the recordings apart in a manifest",
        )
    if shared := {subject: found for subject, found in groups.items() if len(found) > 1}:
        logger.warning(
            "the cohorts %s share the subjects %s, and each name is taken for one person. %s",
            *(some_of(set().union(*shared.values())), some_of(shared), ROSTER_REMEDY),
        )
    return entries
