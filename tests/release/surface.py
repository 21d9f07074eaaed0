"""Lists everything that a user's program can depend on, a line each.

To record additions: python -m tests.release.surface > tests/release/surface.txt
"""

import argparse
import dataclasses
import inspect
import runpy

import stagejax
from stagejax import config
from stagejax.cli import build_parser
from stagejax.config.loading import PRESETS
from stagejax.experiments import classical
from stagejax.frontends import RECIPES
from stagejax.models import MODELS
from stagejax.runs.run import Run

# What the packages ask of each other. The manual does not offer it.
INTERNAL = {"Run.copy_to", "Run.open_shards", "Run.predict_stored", "Run.signal_kinds"}
INTERNAL |= {"Run.is_rule", "Run.is_unnamed", "Run.stage"}


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        positional = parameter.kind == parameter.POSITIONAL_OR_KEYWORD
        yield f"python {name} {parameter.name}" + (f" at {place}" if positional else "")


def python_names():
    public = {name: getattr(stagejax, name) for name in stagejax.__all__}
    public |= {"Run": Run, "config.derive": config.derive, "config.make_grid": config.make_grid}
    for name, thing in public.items():
        yield f"python {name}"
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            yield from parameters(name, thing)
        if inspect.isclass(thing):
            members = getattr(thing, "__members__", vars(thing))
            names = (f"{name}.{member}" for member in members if member[0] != "_")
            yield from (f"python {name}" for name in names if name not in INTERNAL)


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        yield from (
            f"command {name} {flag}" for flag in parser._option_string_actions if flag != "-h"
        )


def configs():
    yield from (f"key {key}" for key in config.flatten(stagejax.get_config("base")))
    yield from (f"model {name}" for name in (*MODELS, *classical.MODELS))
    yield from (f"input {name} {recipe.shape}" for name, recipe in RECIPES.items())
    for path in PRESETS.rglob("*.py"):
        yield f"config {path.stem}"
        yield from (
            f"config {path.stem}:{v}" for v in runpy.run_path(str(path)).get("VARIANTS", ())
        )


def surface():
    return sorted({*python_names(), *flags(), *configs()})


if __name__ == "__main__":
    print(*surface(), sep="\n")
