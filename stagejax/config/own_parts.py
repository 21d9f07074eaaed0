"""Where a config can name a part of one's own."""

import math
import os
import pathlib
from collections.abc import Iterator
from typing import Any

from ml_collections import ConfigDict

from stagejax.config.settings import flatten, is_option, section_options, update
from stagejax.errors import InputError
from stagejax.parts import Name, is_own, pin

PART_KEYS = (
    "frontend.inputs",
    "model.name",
    "augment.name",
    "train.loss",
    "train.optimizer",
    "train.schedule",
    "train.monitor",
    "evaluate.metrics",
)


def named_parts(config: ConfigDict) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each name, with the options that are pinned along with it."""
    values = flatten(config)
    for key in PART_KEYS:
        names = values[key] if isinstance(values[key], tuple) else (values[key],)
        options = section_options(config.frontend) if key == "frontend.inputs" else {}
        yield from ((name, options) for name in names if is_own(name))


def pin_parts(config: ConfigDict) -> None:
    """Replaces each name by one that stands for its files as they are now."""
    values = flatten(config)
    for key in filter(is_option, values):
        if key.count(".") > 2 or not _is_plain(values[key]):
            remedy = "Give a finite number, text, a boolean, None or a tuple of those"
            raise InputError(f"config.{key}", f"cannot be stored: it is {values[key]!r}", remedy)
    pinned = {name: pin(name, options) for name, options in named_parts(config)}
    pinned = {Name.parse(name).short: found for name, found in pinned.items()} | pinned
    for key in (*PART_KEYS, "data.without", "augment.channels") if pinned else ():
        old = values[key]
        new = tuple(pinned.get(x, x) for x in old) if isinstance(old, tuple) else pinned.get(old)
        update(config, {key: new} if new else {})


def found_beside(value: Any, folder: pathlib.Path) -> Any:
    """A config or a grid whose parts' files are taken from `folder`, where they are there."""
    if isinstance(value, ConfigDict | dict):
        for key, item in value.items():
            is_preset = key == "preset" and isinstance(item, str)  # `file.py:variant`
            if not is_preset and (found := found_beside(item, folder)) is not item:
                value[key] = found
    elif isinstance(value, tuple | list) and any(map(is_own, value)):
        return tuple(found_beside(item, folder) for item in value)
    elif is_own(value):
        file, _, attribute = value.rpartition(":")
        if file.endswith(".py") and "@" not in attribute and os.path.isfile(folder / file):
            return f"{folder / file}:{attribute}"
    return value


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, int | str | None)
