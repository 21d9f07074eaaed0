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

from stagejax.config.code import admit_code
from stagejax.config.own_parts import found_beside
from stagejax.config.settings import lock, update
from stagejax.config.stored import FORMAT_VERSION, restore_config, stored_file
from stagejax.errors import InputError
from stagejax.parts import explain
from stagejax.system.paths import Path, PathLike, read_json, read_versioned

_PACKAGE = pathlib.Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it beside.
PRESETS = _PACKAGE / "_configs" if (_PACKAGE / "_configs").is_dir() else _PACKAGE.parent / "configs"


def get_config(
    name: PathLike | ConfigDict = "olsen",
    overrides: Mapping[str, Any] | None = None,
    *,
    trust_code: bool = False,
) -> ConfigDict:
    """A fresh, locked config.

    Args:
        name: A preset or a Python file, with variants after a colon; a run or its config.json;
            or a config to copy.
        overrides: Values by dotted key, such as `{"train.max_steps": 200}`.
        trust_code: Lets a run's config name parts of its own that this user has not trained with.
    """
    config = copy.deepcopy(name) if isinstance(name, ConfigDict) else load_file(name, trust_code)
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


def load_file(name: PathLike, trust_code: bool = False) -> ConfigDict:
    """Returns the config of the preset, grid, file or run that `name` stands for."""
    stem, _, variant = str(name).partition(":")
    if stem not in _built_in() and (file := stored_file(name)):
        return _load_stored(file, trust_code)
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


def _load_stored(file: Path, trust_code: bool) -> ConfigDict:
    stored = read_json(file) if file.exists() else None
    if not (isinstance(stored, dict) and isinstance(stored.get("config"), dict)):
        remedy = "Give a preset, a Python file, or a folder that `train` or `export` wrote"
        raise InputError(file, "is no run's config" if file.exists() else "does not exist", remedy)
    config = restore_config(get_config("base"), read_versioned(file, FORMAT_VERSION), file)
    admit_code({file.parent: config}, trust_code)
    config.train.batch_per_device = None  # The batch that it gave is stored, and holds anywhere.
    return config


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


def _built_in() -> dict[str, pathlib.Path]:
    paths = (*sorted(PRESETS.glob("*.py")), *sorted(PRESETS.glob("grids/*.py")))
    return {path.stem: path for path in paths}


def _find(stem: str) -> pathlib.Path:
    if stem in (built_in := _built_in()):
        return built_in[stem]
    if (path := pathlib.Path(stem).expanduser()).is_file():
        return path
    raise InputError(
        stem,
        "is neither a preset, a grid, a run nor a file",
        f"Built in are: {', '.join(built_in)}",
    )
