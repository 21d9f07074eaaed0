"""Refuses shards and runs that were made with other values than a front end gives now."""

from collections.abc import Mapping, Sequence

from stagejax.errors import InputError
from stagejax.frontends import recipe_revisions
from stagejax.system.paths import Path


def check_revisions(
    source: Path, inputs: Sequence[str], stored: Mapping[str, int], if_older: str
) -> None:
    """A recipe that `stored` does not list was at its first revision."""
    for name, current in recipe_revisions(inputs).items():
        if (found := stored.get(name, 1)) != current:
            raise InputError(
                source,
                f"was made with revision {found} of {name}, and this stagejax has {current}",
                if_older if found < current else "Upgrade stagejax",
            )
