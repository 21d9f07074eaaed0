"""Grids: a preset, the axes along which it varies, and the folds and seeds of each point."""

import dataclasses
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ml_collections import ConfigDict

from stagejax.config.loading import get_config, load_file
from stagejax.config.settings import parse_tuple
from stagejax.errors import InputError
from stagejax.parts import is_own
from stagejax.system.paths import PathLike

Settings = Mapping[str, Any]


def make_grid(
    preset: str | ConfigDict,
    axes: Mapping[str, Sequence[Any] | Mapping[str, Settings]] | None = None,
    *,
    settings: Settings | None = None,
    folds: Sequence[int] | str = (),
    seeds: Sequence[int] = (0,),
    split: str = "test",
    common_epochs: bool = False,
) -> ConfigDict:
    """What a grid file's `get_config` returns. Its points are the product of its axes.

    Args:
        axes: Either a config key with its values, `{"model.width": (8, 16)}`, or a label with
            named groups of settings that move together, `{"size": {"small": {...}, ...}}`. In a
            group, "variant" names variants of the preset, which are applied first.
        settings: For every point, before its own.
        folds: The test folds, or "all"; empty keeps the preset's one split.
        split: Whom each run is scored on. A search for settings should read "validation".
        common_epochs: Tables and reports score every point on the epochs that all of them have.
    """
    fields = {"preset": preset, "axes": dict(axes or {}), "settings": dict(settings or {})}
    repeats = {"folds": folds, "seeds": tuple(seeds)}
    scoring = {"split": split, "common_epochs": common_epochs}
    return ConfigDict({**fields, **repeats, **scoring}, convert_dict=False).lock()


def derive_grid(grid: Settings, variants: Mapping[str, Settings], variant: str) -> ConfigDict:
    """`make_grid` of `grid`, changed by each of the comma-separated variants in `variant`.

    A variant replaces the arguments that it names, but only single axes and settings.
    """
    arguments = dict(grid)
    for name in filter(None, variant.split(",")):
        for key, value in variants[name].items():
            merged = key in ("axes", "settings")
            arguments[key] = {**arguments.get(key, {}), **value} if merged else value
    return make_grid(**arguments)


@dataclasses.dataclass(frozen=True)
class Point:
    """`labels` has the point's value on each axis."""

    name: str
    labels: dict[str, Any]
    config: ConfigDict


@dataclasses.dataclass(frozen=True)
class Grid:
    points: list[Point]
    folds: tuple[int, ...] | Literal["all"]
    seeds: tuple[int, ...]
    split: str
    common_epochs: bool = False


def job_config(config: ConfigDict, fold: int | None, seed: int) -> ConfigDict:
    """Returns a point's config for one of its folds and seeds."""
    return get_config(config, {"seed": seed, **({} if fold is None else {"data.fold": fold})})


def load_grid(
    name: PathLike | ConfigDict, overrides: Settings | None = None, trust_code: bool = False
) -> Grid:
    """A plain config counts as a grid of one point over all folds: a cross-validation.

    `overrides` may set `folds`, `seeds`, `common_epochs`, and any config key that no axis sets.
    """
    grid = name if isinstance(name, ConfigDict) else load_file(name, trust_code)
    overrides = dict(overrides or {})
    if "axes" not in grid:
        whole = get_config(grid, {k: v for k, v in overrides.items() if k in ("seed", "data.fold")})
        folds: Any = "all" if whole.data.fold is None else (whole.data.fold,)
        grid = make_grid(grid, folds=folds, seeds=(whole.seed,))
    for key, plural in (("seed", "seeds"), ("data.fold", "folds")):
        if key in overrides:
            overrides[plural] = (overrides.pop(key),)
    folds = overrides.pop("folds", grid["folds"])
    seeds = _numbers("seeds", overrides.pop("seeds", grid["seeds"])) or (0,)
    common = str(overrides.pop("common_epochs", grid.get("common_epochs", False))).lower()
    if common not in ("true", "false"):
        raise InputError("config.common_epochs", f"cannot be {common!r}", "Give true or false")
    axes = [_choices(label, axis) for label, axis in grid["axes"].items()]
    points = [_point(grid, choices, overrides) for choices in itertools.product(*axes)]
    if not points or len({point.name for point in points}) < len(points):
        raise InputError(
            "the grid", "has an empty axis or a repeated value", "List each value once"
        )
    folds = "all" if folds == "all" else _numbers("folds", folds)
    return Grid(points, folds, seeds, grid["split"], common == "true")


def _choices(label: str, axis: Any) -> list[tuple[str, Any, Settings]]:
    if isinstance(axis, Mapping | ConfigDict):
        return [(label, value, settings) for value, settings in axis.items()]
    if isinstance(axis, str) or not isinstance(axis, Sequence):
        raise InputError(f"the axis {label}", f"is {axis!r}", "Give a tuple of values")
    return [(label, _text(value), {label: value}) for value in axis]


def _point(grid: Any, choices: Sequence[tuple[str, Any, Settings]], overrides: Settings) -> Point:
    settings: dict[str, Any] = {}
    variants = []
    for label, _, group in choices:
        for key, value in group.items():
            if key == "variant":
                variants.append(value)
            elif key in settings or key in overrides or key in ("seed", "data.fold"):
                raise InputError(
                    f"config.{key}",
                    f"is set by the axis {label!r}, and by another, a flag, the folds or the seeds",
                    "Set it in one place",
                )
            else:
                settings[key] = value
    preset = grid["preset"]
    if variants and not isinstance(preset, str):
        raise InputError("the grid", "names variants of a ready config", "Give the preset by name")
    if variants:
        preset += ("," if ":" in preset else ":") + ",".join(variants)
    config = get_config(preset, {**grid["settings"], **settings, **overrides})
    name = ",".join(f"{label.rpartition('.')[2]}={value}" for label, value, _ in choices)
    return Point(name or "default", {label: value for label, value, _ in choices}, config)


def _text(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return "+".join(str(_text(item)) for item in value) or "none"
    return os.path.basename(value) if is_own(value) and ".py:" in value else value


def _numbers(key: str, value: Any) -> tuple[int, ...]:
    items = parse_tuple(value if isinstance(value, str) else ",".join(map(str, value)))
    if not all(isinstance(item, int) for item in items):
        raise InputError(f"config.{key}", f"cannot be {value!r}", "Give numbers, such as 0,1,2")
    return tuple(dict.fromkeys(map(int, items)))
