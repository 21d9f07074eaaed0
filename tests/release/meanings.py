"""Prints what a release's documented commands mean: their arguments and configs, with defaults.

Run it once for each release, in a checkout of that release, and never change an old file:
PYTHONPATH=. python THIS_FILE commands-RELEASE.txt > meanings-RELEASE.json
"""

import json
import pathlib
import shlex
import sys

from stagejax.cli import _split_overrides, build_parser
from stagejax.config import flatten, get_config
from stagejax.config.grids import load_grid


def commands(file):
    lines = pathlib.Path(file).read_text().splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("stagejax ")]


def meanings(file):
    """The defaults, each command's arguments, and how each named config's points differ."""
    base = flatten(get_config("base"))
    found = {"base": base}
    for words in commands(file):
        arguments = vars(build_parser().parse_args(_split_overrides(words)[0]))
        found[shlex.join(words)] = {key: x for key, x in arguments.items() if key != "run"}
        if (name := arguments.get("config")) and ".py" not in name:
            for point in load_grid(name).points:
                settings = flatten(point.config).items()
                found[f"{name} {point.name}"] = {k: x for k, x in settings if x != base[k]}
    return json.loads(json.dumps(found))


if __name__ == "__main__":
    rows = (f"{json.dumps(key)}: {json.dumps(x)}" for key, x in meanings(sys.argv[1]).items())
    print("{\n" + ",\n".join(rows) + "\n}")
