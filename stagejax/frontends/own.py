"""The user's front ends: a `Recipe`, or a function of its options that returns one."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stagejax.errors import BrokenPart
from stagejax.frontends.recipe import Computed, Recipe
from stagejax.parts import Call, blamed, check_options, describe, is_own, lookup, part_of
from stagejax.recording import FURTHER, SIGNAL_KINDS, Recording


@functools.cache
def own_recipe(name: str) -> Recipe:
    """Made to check what it computes."""
    maker = _maker(name)
    recipe = maker() if maker else lookup("inputs", name, {})
    if not isinstance(recipe, Recipe):
        raise BrokenPart(name, "a Recipe, or a function that returns one", describe(recipe))
    for field in ("kinds", "channels"):
        value = getattr(recipe, field)
        if isinstance(value, str) or not value or not all(isinstance(x, str) for x in value):
            raise BrokenPart(name, f"a tuple of names as its {field}", repr(value))
    for kind in recipe.kinds:
        if kind not in SIGNAL_KINDS and not (kind.startswith(FURTHER) and kind[1:]):
            raise BrokenPart(name, f"kinds among {', '.join(SIGNAL_KINDS)} and #NAME", repr(kind))
    if not all(type(size) is int and size > 0 for size in (recipe.steps, recipe.bins)):
        raise BrokenPart(name, "whole steps and bins above 0", f"{recipe.steps} and {recipe.bins}")
    return dataclasses.replace(recipe, compute=functools.partial(_compute, name, recipe))


def check_recipe_options(inputs: Sequence[str], options: Mapping[str, Any]) -> None:
    makers = (_maker(name) for name in inputs if is_own(name))
    check_options("frontend", options, [maker for maker in makers if maker])


def _maker(name: str) -> Call | None:
    found = lookup("inputs", name, {})
    return Call.bind(name, found, (), part_of(name).options) if callable(found) else None


def _compute(name: str, recipe: Recipe, recording: Recording) -> Computed | None:
    with blamed(name):
        computed = recipe.compute(recording)
    if computed is None:
        return None
    epochs = recording.grid.epochs
    shape = (epochs, *recipe.shape)
    if isinstance(computed, tuple) and len(computed) == 2:
        values, present = map(np.asarray, computed)
        # Neighbouring axes may be joined, but a transposed table would be read as nonsense.
        joined = set(np.cumprod(values.shape)) <= {1, *np.cumprod(shape)}
        fits = joined and values.size == np.prod(shape) and values.dtype.kind in "fiub"
        if fits and (present.shape, present.dtype) == ((epochs,), bool):
            limit = np.finfo(np.float16 if recipe.half_precision else np.float32).max
            if (np.isfinite(values) & (np.abs(values) > limit)).any():
                raise BrokenPart(name, f"values within {limit:g}, to be stored", "larger ones")
            return values, present
    expected = (
        f"(values[epoch, step, bin, channel], present) as (float{list(shape)}, bool[{epochs}])"
    )
    raise BrokenPart(name, expected, describe(computed))
