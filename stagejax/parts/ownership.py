"""Which parts this user has trained with, so that their own runs open without `--trust-code`.

The record is kept in their home, since whatever a run's folder says could have been made up.
"""

import logging
import os
import pathlib
from collections.abc import Iterable

from stagejax.parts.registry import Part

logger = logging.getLogger(__name__)


def remember(parts: Iterable[Part]) -> None:
    try:
        for mark in map(_mark, parts):
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()
    except OSError as error:
        logger.warning("this run will need --trust-code, as it cannot be noted as yours: %s", error)


def is_remembered(part: Part) -> bool:
    return os.path.exists(_mark(part))


def _mark(part: Part) -> pathlib.Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return pathlib.Path(state, "stagejax", "own-parts", part.identity)
