"""Reading and writing a config's values by dotted key."""

import ast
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
            flat[key] = _tuples(value)
    return flat


def is_option(key: str) -> bool:
    """Whether it is a setting of a part of the user's, whose name and type are free."""
    return key.split(".")[1:-1][:1] == ["options"]


def section_options(section: ConfigDict | Mapping[str, Any]) -> dict[str, Any]:
    return flatten(section.get("options", {}))


def model_settings(config: ConfigDict) -> dict[str, Any]:
    """What `build_model` takes."""
    return {**config.model.to_dict(), "options": section_options(config.model)}


def set_option(config: ConfigDict, key: str, value: Any) -> None:
    section, _, name = key.split(".", 2)
    if "options" not in _sections(config).get(section, ()) or not name.isidentifier():
        known = [name for name, section in _sections(config).items() if "options" in section]
        remedy = f"Write SECTION.options.NAME, where the section is one of {', '.join(known)}"
        raise InputError(f"config.{key}", "there is no such key", remedy)
    options = config[section].options
    with options.unlocked(), options.ignore_type():
        options[name] = _tuples(value)


def lock(config: ConfigDict) -> ConfigDict:
    """Against misspelt keys, but for options: only their parts know those."""
    for section in _sections(config.lock()).values():
        if "options" in section:
            section.options.unlock()
    return config


def update(config: ConfigDict, settings: Mapping[str, Any]) -> ConfigDict:
    """Sets values in place, converting text from a command line to each key's type."""
    known = flatten(config)
    for key, value in settings.items():
        if is_option(key):
            is_text = isinstance(value, str) and not isinstance(known.get(key), str)
            set_option(config, key, _guess(value) if is_text else _convert(value, object))
            continue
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


def _sections(config: ConfigDict) -> dict[str, ConfigDict]:
    return {name: value for name, value in config.items() if isinstance(value, ConfigDict)}


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list | tuple) else value


def _guess(text: str) -> Any:
    """A flag's text for a key without a type: `4`, `1e-3`, `true`, `gelu`, `8,16`."""
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError):
        return (
            tuple(_guess(item.strip()) for item in text.split(",") if item) if "," in text else text
        )


def _convert(value: Any, kind: type) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list):
        return tuple(value)
    if not isinstance(value, str) or kind is object:
        return value
    if kind is tuple:
        return parse_tuple(value)
    if value == "None":
        return None
    return _BOOLEANS[value.lower()] if kind is bool else kind(value)
