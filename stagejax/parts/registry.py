"""The parts that this process may run, by their pinned names."""

import dataclasses
import functools
import hashlib
import importlib
import os
from collections.abc import Iterable, Mapping
from typing import Any

from stagejax.errors import InputError, some_of
from stagejax.parts.code import Code, gather
from stagejax.parts.importing import import_from
from stagejax.parts.names import DIGITS, INSTALLED, Name


@dataclasses.dataclass(frozen=True)
class Part:
    """All that another process needs to run it. Only a front end carries its `options`."""

    name: Name
    code: Code | None
    options: dict[str, Any]

    @classmethod
    def of(cls, name: Name, code: Code | None, options: Mapping[str, Any]) -> "Part":
        """Under the name that its code and its options give it."""
        version = code.digest[:DIGITS] if code else INSTALLED
        variant = _hash(sorted(options.items()))[:DIGITS] if options else None
        pinned = Name(os.path.basename(name.source), name.attribute, version, variant)
        return cls(pinned, code, dict(options))

    @property
    def identity(self) -> str:
        """Of what it would run. Unlike the version in its name, too long to be forged."""
        return _hash((self.name.short, self.code and self.code.digest))


_ADMITTED: dict[str, Part] = {}


def pin(text: str, options: Mapping[str, Any] | None = None) -> str:
    """Reads the files that the user names, unless the name is pinned already, and admits them."""
    name = Name.parse(text)
    part = Part.of(name, part_of(text).code if name.version else gather(name), options or {})
    admit([part])
    return str(part.name)


def admit(parts: Iterable[Part]) -> None:
    for part in parts:
        if _ADMITTED.setdefault(str(part.name), part).identity != part.identity:
            remedy = "Open the two in separate processes"
            raise InputError(part.name, "is also the name of other code that is open", remedy)


def admitted() -> list[Part]:
    return list(_ADMITTED.values())


def part_of(text: str) -> Part:
    if text not in _ADMITTED:
        raise InputError(
            text,
            "has not been read by this process",
            "Name its file in a config, or open the run that keeps it with `load_run`",
        )
    return _ADMITTED[text]


def load(text: str) -> Any:
    """The object that a pinned name stands for. Its file runs once."""
    part = part_of(text)
    source, attribute = part.name.source, part.name.attribute
    module = import_from(part.code, source) if part.code else importlib.import_module(source)
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        names = (name for name in vars(module) if not name.startswith("_"))
        raise InputError(source, f"defines no {attribute}", f"It has {some_of(names)}") from None


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
