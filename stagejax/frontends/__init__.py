"""The papers' recipes for turning a recording into a model's input."""

from collections.abc import Sequence

import numpy as np

from stagejax.errors import InputError
from stagejax.features import Features
from stagejax.frontends import korkalainen, olsen, olsen_acc, olsen_pulses, quino, watch, zhai
from stagejax.frontends.recipe import Recipe
from stagejax.recording import Recording

RECIPES: dict[str, Recipe] = {
    "acc_stft": olsen.ACC_STFT,
    "acc_raw": olsen.ACC_RAW,
    "acc_lowres": olsen_acc.ACC_LOWRES,
    "acc_features": olsen_acc.ACC_FEATURES,
    "ppg_stft": olsen.PPG_STFT,
    "ppg_raw": olsen.PPG_RAW,
    "ppg_surrogate": olsen_pulses.PPG_SURROGATE,
    "ppg_features": olsen_pulses.PPG_FEATURES,
    "ppg_64hz": korkalainen.PPG_64HZ,
    "ppg_1024": quino.PPG_1024,
    "pulse_features": quino.PULSE_FEATURES,
    "counts_raw": zhai.COUNTS_RAW,
    "count_features": zhai.COUNT_FEATURES,
    "hrv_features": zhai.HRV_FEATURES,
    "hrv_selected": zhai.HRV_SELECTED,
    "hr_raw": zhai.HR_RAW,
    "hr_features": zhai.HR_FEATURES,
    "watch_hr": watch.WATCH_HR,
    "watch_counts": watch.WATCH_COUNTS,
}


def compute_features(recording: Recording, inputs: Sequence[str]) -> Features:
    """The named recipes on `recording.grid`, joined on channels.

    An input that the recording cannot give is zero and absent, with a warning among the result's.
    """
    grid, shape, recipes = recording.grid, input_shape(inputs), _recipes(inputs)
    if grid.epochs == 0:
        raise InputError(
            recording.name, "has less than half of a 30 s epoch of signal", "Give a longer one"
        )
    dtype = np.float16 if all(recipe.half_precision for recipe in recipes) else np.float32
    joined = np.zeros((grid.epochs, *shape), dtype)
    present = np.zeros((grid.epochs, len(inputs)), bool)
    problems = []
    for index, (recipe, channels) in enumerate(zip(recipes, channel_slices(inputs), strict=True)):
        kinds = [kind for kind in recipe.kinds if kind in recording.signals]
        computed = recipe.compute(recording) if kinds else None
        if computed is not None and computed[1].any():
            values, present[:, index] = computed
            values = values.reshape(grid.epochs, *recipe.shape)
            keep = np.isfinite(values) & present[:, index, None, None, None]
            np.copyto(joined[..., channels], values, where=keep)
        elif kinds:
            problems.append(f"{inputs[index]} finds no usable epoch in its {' or '.join(kinds)}")
        else:
            problems.append(f"{inputs[index]} needs {' or '.join(recipe.kinds)}")
    if not present.any():
        raise InputError(
            recording.name,
            f"gives none of the model's inputs ({'; '.join(problems)})",
            "Check with `stagejax inspect` that the signal is there and is neither flat nor lost, "
            "or choose a model for the signals that it has",
        )
    warnings = tuple(f"{problem}, so that input is left empty" for problem in problems)
    return Features(joined, present, grid.onset_s, warnings)


def input_shape(inputs: Sequence[str]) -> tuple[int, int, int]:
    """(step, bin, channel) of one epoch of the joined inputs."""
    recipes = _recipes(inputs)
    return recipes[0].steps, recipes[0].bins, sum(len(recipe.channels) for recipe in recipes)


def channel_slices(inputs: Sequence[str]) -> list[slice]:
    """Which channels belong to each input."""
    widths = [len(recipe.channels) for recipe in _recipes(inputs)]
    return [slice(sum(widths[:i]), sum(widths[: i + 1])) for i in range(len(widths))]


def channel_names(inputs: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for recipe in _recipes(inputs) for name in recipe.channels)


def signal_kinds(inputs: Sequence[str]) -> set[str]:
    """Every kind of signal that could serve, as it is or by deriving another from it."""
    return {kind for recipe in _recipes(inputs) for kind in recipe.kinds}


def _recipes(inputs: Sequence[str]) -> list[Recipe]:
    choose = f"Choose from {', '.join(RECIPES)}"
    if isinstance(inputs, str) or not inputs:
        raise InputError("inputs", f"must be a list of front ends, not {inputs!r}", choose)
    for name in inputs:
        if name not in RECIPES:
            raise InputError("inputs", f"there is no front end {name!r}", choose)
    recipes = [RECIPES[name] for name in inputs]
    if len({recipe.shape[:2] for recipe in recipes}) > 1:
        shapes = ", ".join(f"{name} {RECIPES[name].shape[:2]}" for name in inputs)
        raise InputError(
            "inputs",
            f"differ in their steps and bins an epoch ({shapes})",
            "Join only front ends that agree in both",
        )
    return recipes
