"""Tells whether shards are still those of their sources, without reading a recording."""

import hashlib
from collections.abc import Sequence

from stagejax.data.parts import signature
from stagejax.data.shards import Shards
from stagejax.errors import some_of
from stagejax.readers import Entry


def listing_changes(shards: Shards, entries: Sequence[Entry]) -> str:
    """How the list of recordings and people has changed, in words; empty if it has not."""
    was = {r.name: (r.listed, r.cohort, r.split, r.fold) for r in shards.recordings}
    now = {e.recording: (e.listed, e.cohort, e.split, e.fold) for e in entries}
    changes = {
        "adds": now.keys() - was.keys() - shards.metadata["refused"].keys(),
        "drops": was.keys() - now.keys(),
        "gives another subject, cohort, split or fold to": {
            name for name in was.keys() & now.keys() if was[name] != now[name]
        },
    }
    return "; ".join(f"{verb} {some_of(names)}" for verb, names in changes.items() if names)


def sources_stamp(entries: Sequence[Entry], inputs: Sequence[str]) -> bytes:
    """Changes whenever `prepare` might give other shards, if only because a file was touched."""
    described = [(signature(e, inputs), e.roster, sorted(e.traits.items())) for e in entries]
    return hashlib.sha256(ascii(described).encode()).hexdigest().encode()
