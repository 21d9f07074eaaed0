"""A run's `code/`: a copy of the files of its own parts, a folder for each version."""

from collections.abc import Iterator, Mapping
from typing import Any

from ml_collections import ConfigDict

from stagejax.config.own_parts import named_parts
from stagejax.errors import InputError
from stagejax.parts import Name, Part, admit, ownership, part_of
from stagejax.parts.code import Code
from stagejax.parts.names import INSTALLED
from stagejax.system.paths import Path, children, read_bytes, write_atomic

FOLDER = "code"


def own_parts(config: ConfigDict) -> list[Part]:
    return [part_of(name) for name, _ in named_parts(config)]


def write_code(run: Path, config: ConfigDict) -> None:
    for part in own_parts(config):
        for path, content in part.code.files.items() if part.code else ():
            write_atomic(run / FOLDER / str(part.name.version) / path, content)


def admit_code(runs: Mapping[Path, ConfigDict], trust_code: bool) -> None:
    """Lets the parts that these runs name be run, if all are the user's own or are trusted."""
    parts = [_read(run, *named) for run, config in runs.items() for named in named_parts(config)]
    foreign = [] if trust_code else [part for part in parts if not ownership.is_remembered(part)]
    if foreign:
        files = {
            (p.name.version, k): v for p in foreign if p.code for k, v in p.code.origins.items()
        }
        libraries = {f"the installed {part.name.short}" for part in foreign if not part.code}
        listed = ", ".join([*files.values(), *sorted(libraries)])
        raise InputError(
            next(iter(runs)),
            f"would run code that you have not trained with: {listed}",
            "Read it, and if you trust it give --trust-code (in Python, trust_code=True)",
        )
    admit(parts)


def _read(run: Path, text: str, options: Mapping[str, Any]) -> Part:
    name, code = Name.parse(text), None
    folder = run / FOLDER / str(name.version)
    if name.version != INSTALLED:
        files = dict(_python_files(folder))
        origins = {path: str(file) for path, file in files.items()}
        code = Code({path: read_bytes(file) for path, file in files.items()}, origins)
    if (part := Part.of(name, code, options)).name != name:
        cause = f"does not hold the files that {name.short} was trained with"
        raise InputError(folder, cause, "Restore them from a copy; to change them, train anew")
    return part


def _python_files(folder: Path, prefix: str = "") -> Iterator[tuple[str, Path]]:
    for child in children(folder):
        if child.name.startswith("."):  # what editors and archivers leave behind
            continue
        if child.name.endswith(".py"):
            yield prefix + child.name, child
        elif child.is_dir():
            yield from _python_files(child, f"{prefix}{child.name}/")
