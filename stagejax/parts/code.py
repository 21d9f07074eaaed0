"""The Python files behind a part: the one that is named, and the user's others that it imports.

They are found by reading their import statements. Nothing is run.
"""

import ast
import dataclasses
import hashlib
import importlib.util
import pathlib
import sys
from collections.abc import Iterator

from stagejax.errors import InputError
from stagejax.parts.names import Name
from stagejax.system.paths import unreadable

# However these are installed, a second copy of one would not work with the first.
_STACK = {"stagejax", "jax", "flax", "optax", "orbax", "ml_collections", *sys.stdlib_module_names}
_INSTALLED_IN = {"site-packages", "dist-packages"}


@dataclasses.dataclass(frozen=True)
class Code:
    """`files` has each one's content by its path from the top, and `origins` where it was read."""

    files: dict[str, bytes]
    origins: dict[str, str]

    @property
    def digest(self) -> str:
        listing = sorted((path, hashlib.sha256(x).hexdigest()) for path, x in self.files.items())
        return hashlib.sha256(repr(listing).encode()).hexdigest()


def gather(name: Name) -> Code | None:
    """None for a part of a library."""
    code = Code({}, {})
    if name.is_file:
        file = pathlib.Path(name.source).expanduser().absolute()
        if not file.is_file():
            remedy = "Give its path from the working folder or from the config's file"
            raise InputError(name.source, "does not exist", remedy)
        _add(code, file.parent, file, file.parent)
        return code
    top = name.source.partition(".")[0]
    if top == "__main__":
        remedy = "Put it in a file (%%writefile in a notebook), so that the run can keep a copy"
        raise InputError(name, "is in the running script", remedy)
    here = pathlib.Path.cwd()  # the installed command does not have it on its path
    if (
        top not in sys.modules
        and not importlib.util.find_spec(top)
        and not _files(here, name.source)
    ):
        remedy = "Install it or put it on PYTHONPATH, or name a file as file.py:Name"
        raise InputError(name, f"there is no module {top}", remedy)
    if (root := _root(name.source, here, named=True)) is None:
        return None
    for file in _files(root, name.source):
        _add(code, root, file, here)
    return code


def _add(code: Code, root: pathlib.Path, file: pathlib.Path, beside: pathlib.Path) -> None:
    path = file.relative_to(root).as_posix()
    if path in code.files:
        return
    try:
        code.files[path], code.origins[path] = file.read_bytes(), str(file)
        tree = ast.parse(code.files[path], str(file))
    except OSError as error:
        raise unreadable(file, error) from error
    except (SyntaxError, ValueError) as error:
        raise InputError(file, f"is not valid Python ({error})", "Mend it") from error
    for module, relative in _imports(tree, path.split("/")[:-1]):
        if home := (root if relative else _root(module, beside, named=False)):
            for imported in _files(home, module):
                _add(code, home, imported, beside)


def _imports(tree: ast.AST, package: list[str]) -> Iterator[tuple[str, bool]]:
    """Each dotted name that may be a module, and whether it was imported relatively."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: max(len(package) + 1 - node.level, 0)] if node.level else []
            base += [node.module] if node.module else []
            yield from ((".".join([*base, alias.name]), node.level > 0) for alias in node.names)


def _root(module: str, beside: pathlib.Path, *, named: bool) -> pathlib.Path | None:
    """The folder that a module of the user's is imported from. None for a library's."""
    top = module.partition(".")[0]
    if top in _STACK or top == "__main__":
        return None
    if _files(beside, module):
        return beside
    try:
        spec = importlib.util.find_spec(top)
    except ValueError:  # it was made in memory
        return None
    places = spec and (spec.submodule_search_locations or [spec.origin or ""])
    for place in map(pathlib.Path, places or ()):
        installed = not _INSTALLED_IN.isdisjoint(place.parts)
        if (named or not installed) and _files(place.parent, module) and not _compiled(place):
            return place.parent
    return None


def _compiled(package: pathlib.Path) -> bool:
    return any(file.suffix in (".so", ".pyd") for file in package.rglob("*"))


def _files(root: pathlib.Path, module: str) -> list[pathlib.Path]:
    """Those that importing `module` from `root` would run."""
    found = []
    for word in module.split("."):
        root /= word
        if (root / "__init__.py").is_file():
            found.append(root / "__init__.py")
        elif (file := root.parent / f"{word}.py").is_file():
            return [*found, file]
    return found
