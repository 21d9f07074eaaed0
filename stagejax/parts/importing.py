"""Runs a part's files from memory, as a package of their own that is named by their digest.

What runs is then exactly what a run keeps, and the user's `import helpers` finds that version.
"""

import builtins
import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from stagejax.parts.code import Code

PREFIX = "stagejax_part_"


def import_from(code: Code, source: str) -> ModuleType:
    """`source` is one of the files, or the dotted name of a module among them."""
    package = PREFIX + code.digest
    if package not in sys.modules:
        sys.meta_path.insert(0, _Importer(package, code))
    module = _module_name(source) if source.endswith(".py") else source
    return importlib.import_module(f"{package}.{module}")


def _module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace(".", "_").replace("/", ".")


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, package: str, code: Code) -> None:
        self._package, self._code = package, code
        self._paths = {f"{package}.{_module_name(path)}": path for path in code.files}
        self._tops = {name.split(".")[1] for name in self._paths}

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        has_modules = any(other.startswith(f"{name}.") for other in self._paths)
        if not has_modules and name not in self._paths:
            return None
        is_package = has_modules or self._paths[name].endswith("/__init__.py")
        return importlib.machinery.ModuleSpec(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        if path := self._paths.get(module.__name__):
            module.__file__ = self._code.origins[path]
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
            program = compile(self._code.files[path], module.__file__, "exec", dont_inherit=True)
            exec(program, vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or top not in self._tops:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self._package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self._package}.{top}"]
