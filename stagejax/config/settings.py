"""Reading and writing a config's values by dotted key."""

import difflib
import os
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from stagejax.errors import InputError

_BOOLEANS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def flatten(config: ConfigDict | Mapping[str, Any]) -> dict[str, Any]:
    """Every value by its dotted key. Lists, which JSON makes of tuples, are tuples again."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, ConfigDict | Mapping):
            flat |= {f"{key}.{inner}": item for inner, item in flatten(value).items()}
        else:
            flat[key] = tuple(value) if isinstance(value, list) else value
    return flat


def update(config: ConfigDict, settings: Mapping[str, Any]) -> ConfigDict:
    """Sets values in place, converting text from a command line to each key's type."""
    known = flatten(config)
    for key, value in settings.items():
        if key not in known:
            ending = [name for name in known if name.endswith("." + key.rpartition(".")[2])]
            close = ending or difflib.get_close_matches(key, known, n=2)
            remedy = f"Did you mean {' or '.join(close)}?" if close else "See configs/base.py"
            raise InputError(f"config.{key}", "there is no such key", remedy)
        *sections, leaf = key.split(".")
        section = config
        for name in sections:
            section = section[name]
        kind = section.get_type(leaf)
        try:
            section[leaf] = _convert(value, kind)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"config.{key}", f"cannot be {value!r}", f"Give a value of type {kind.__name__}"
            ) from None
    return config


def parse_tuple(text: str) -> tuple[int | str, ...]:
    """Reads `a,b` as well as Python's `('a', 'b')`."""
    items = [item.strip(" '\"") for item in text.strip("()[] ").split(",")]
    return tuple(int(item) if item.isdecimal() else item for item in items if item)


def _convert(value: Any, kind: type) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list):
        return tuple(value)
    if not isinstance(value, str):
        return value
    if kind is tuple:
        return parse_tuple(value)
    if value == "None":
        return None
    return _BOOLEANS[value.lower()] if kind is bool else kind(value)
