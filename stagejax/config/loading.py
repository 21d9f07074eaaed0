"""From `olsen:ppg_raw` or `my/config.py:variant` to a config."""

import copy
import functools
import inspect
import pathlib
import runpy
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict
from ml_collections.config_dict import placeholder

from stagejax.config.own_parts import found_beside
from stagejax.config.settings import lock, update
from stagejax.errors import InputError
from stagejax.parts import explain
from stagejax.system.paths import PathLike

_PACKAGE = pathlib.Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it beside.
PRESETS = _PACKAGE / "_configs" if (_PACKAGE / "_configs").is_dir() else _PACKAGE.parent / "configs"


def get_config(
    name: PathLike | ConfigDict = "olsen", overrides: Mapping[str, Any] | None = None
) -> ConfigDict:
    """A fresh, locked config.

    Args:
        name: A preset or a Python file, with variants after a colon; or a config to copy.
        overrides: Values by dotted key, such as `{"train.max_steps": 200}`.
    """
    config = copy.deepcopy(name) if isinstance(name, ConfigDict) else load_file(name)
    if "frontend" not in config:
        what = "is a grid" if "axes" in config else "does not hold stagejax's settings"
        raise InputError(
            "the config" if isinstance(name, ConfigDict) else name,
            what,
            "Give a grid to `stagejax sweep`, and start a config from `stagejax.get_config()`",
        )
    return update(lock(_completed(config)), overrides or {})


def derive(
    parent: str,
    settings: Mapping[str, Any],
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    variant: str = "",
) -> ConfigDict:
    """`parent` with `settings`, then with each of the comma-separated variants in `variant`."""
    config = get_config(parent, settings)
    variants = variants or {}
    for name in _variant_names(variant, variants):
        update(config, variants[name])
    return config


def load_file(name: PathLike) -> ConfigDict:
    """What `get_config` returns in the preset, grid or file that `name` stands for."""
    stem, _, variant = str(name).partition(":")
    path = _find(stem)
    try:
        module = runpy.run_path(str(path))
        function = module["get_config"]
        if "VARIANTS" in module:
            _variant_names(variant, module["VARIANTS"])
        if variant and not inspect.signature(function).parameters:
            raise InputError(path, "has no variants", f"Leave out ':{variant}'")
        config = function(variant) if variant else function()
    except InputError:
        raise
    except Exception as error:  # the user's own code
        raise InputError(
            path,
            f"failed as a config ({explain(error, str(path))})",
            "It must define get_config(), which returns an ml_collections.ConfigDict",
        ) from error
    if not isinstance(config, ConfigDict):
        raise InputError(path, "get_config() returned no ConfigDict", "Return the config")
    return config if PRESETS in path.parents else found_beside(config, path.absolute().parent)


def variants_of(name: str) -> list[str]:
    """The variants that a preset, a grid or a file lists."""
    return list(runpy.run_path(str(_find(name))).get("VARIANTS", ()))


def _completed(config: ConfigDict) -> ConfigDict:
    """A user's copy of an older base.py lacks the keys that have come since."""
    for name, defaults in _base().items():
        if isinstance(defaults, ConfigDict) and name not in config:
            with config.unlocked():
                config[name] = copy.deepcopy(defaults)
        elif isinstance(defaults, ConfigDict) and isinstance(
            section := config.get(name), ConfigDict
        ):
            for key in (key for key in defaults if key not in section):
                default = copy.deepcopy(defaults[key])
                with section.unlocked():
                    section[key] = (
                        placeholder(defaults.get_type(key)) if default is None else default
                    )
    return config


@functools.cache
def _base() -> ConfigDict:
    return load_file("base")


def _variant_names(variant: str, known: Mapping[str, Any]) -> list[str]:
    names = [name for name in variant.split(",") if name]
    for name in names:
        if name not in known:
            choices = ", ".join(known) or "none"
            raise InputError("--config", f"there is no variant {name!r}", f"There are: {choices}")
    return names


def _find(stem: str) -> pathlib.Path:
    built_in = {path.stem: path for path in sorted(PRESETS.glob("*.py"))}
    built_in |= {path.stem: path for path in sorted(PRESETS.glob("grids/*.py"))}
    if stem in built_in:
        return built_in[stem]
    if (path := pathlib.Path(stem).expanduser()).is_file():
        return path
    raise InputError(
        stem, "is neither a preset, a grid nor a file", f"Built in are: {', '.join(built_in)}"
    )
