"""The config that a run has stored in its `config.json`."""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from stagejax.config.own_parts import named_parts
from stagejax.config.settings import flatten, is_option, set_option, update
from stagejax.errors import InputError, some_of
from stagejax.parts import Name
from stagejax.system.paths import Path, PathLike, as_path, is_local

FILE = "config.json"
FORMAT_VERSION = 1


def stored_file(name: PathLike) -> Path | None:
    """Returns the JSON file that `name` stands for, if it is one or is a run's folder."""
    if str(name).endswith(".json"):
        return as_path(name)
    may_be_folder = is_local(name) or str(name).startswith("gs://")
    return as_path(name) / FILE if may_be_folder and as_path(name).is_dir() else None


def restore_config(base: ConfigDict, stored: Mapping[str, Any], file: Path) -> ConfigDict:
    """Puts the `config` of what a file has `stored` on top of `base`, in place."""
    settings = flatten(stored["config"])
    options = {key: settings.pop(key) for key in list(settings) if is_option(key)}
    if unknown := settings.keys() - flatten(base).keys():
        cause = f"has settings that this stagejax does not know ({some_of(unknown)})"
        remedy = f"Upgrade stagejax to {stored.get('stagejax_version', 'the release')}"
        raise InputError(file, cause, f"{remedy}, which wrote it")
    config = update(base, settings)
    for key, value in options.items():
        set_option(config, key, value)
    # Checking a config would read and run the file that a name without a version gives.
    for name in (name for name, _ in named_parts(config) if not Name.parse(name).version):
        cause = f"names {name} without a version, which stagejax never writes"
        raise InputError(file, cause, "Restore it from a copy")
    return config
