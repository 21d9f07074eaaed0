"""Looks a part up, hands it its options, and tells the user what went wrong inside it."""

import contextlib
import dataclasses
import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from stagejax.errors import BrokenPart, InputError
from stagejax.parts.importing import PREFIX
from stagejax.parts.names import Name, is_own
from stagejax.parts.registry import load


def lookup(key: str, name: str, built_in: Mapping[str, Any]) -> Any:
    """What the config's `key` names, be it ours or the user's."""
    if is_own(name):
        with blamed(name):
            return load(name)
    if name not in built_in:
        choices = "".join(f"{choice}, " for choice in built_in)
        raise InputError(key, f"{name!r} is unknown", f"Use {choices}or your own as file.py:Name")
    return built_in[name]


@dataclasses.dataclass(frozen=True)
class Call:
    """A part with its options filled in. Equal calls share a compiled program.

    Attributes:
        takes: The options that it has parameters for.
    """

    name: str
    function: Callable
    keywords: tuple[tuple[str, Any], ...]
    takes: tuple[str, ...]

    @classmethod
    def bind(
        cls,
        name: str,
        function: Any,
        arguments: Sequence[str],
        options: Mapping[str, Any],
        offered: Mapping[str, Any] | None = None,
    ) -> "Call":
        """Gives `function` those of `options` and `offered` that it has parameters for.

        `arguments` name what it will be called with first. What is `offered` is no option.
        """
        expected = f"a function({', '.join([*arguments, '**options'])})"
        try:
            signature = inspect.signature(function)
            given = signature.bind_partial(*arguments).arguments
        except (TypeError, ValueError):
            raise BrokenPart(name, expected, describe(function)) from None
        rest = [p for p in signature.parameters.values() if p.name not in given]
        named = [p for p in rest if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        offered = offered or {}
        takes = [p.name for p in named if p.name not in offered]
        if any(p.kind == p.VAR_KEYWORD for p in rest):
            takes += sorted(options.keys() - takes - offered.keys())
        keywords = {key: options[key] for key in takes if key in options}
        keywords |= {p.name: offered[p.name] for p in named if p.name in offered}
        if missing := [p.name for p in named if p.default is p.empty and p.name not in keywords]:
            raise InputError(
                name,
                f"has no value for {', '.join(missing)}, and is called as {expected}",
                "Give each a default, or set it under `options` in its section of the config",
            )
        return cls(name, function, tuple(sorted(keywords.items())), tuple(takes))

    def __call__(self, *arguments: Any, **changed: Any) -> Any:
        """`changed` replaces offered values, where the function takes them."""
        keywords = {key: changed.get(key, value) for key, value in self.keywords}
        with blamed(self.name):
            return self.function(*arguments, **keywords)


def check_options(section: str, options: Mapping[str, Any], calls: Sequence[Call]) -> None:
    """A misspelt option would otherwise do nothing, silently."""
    known = sorted({key for call in calls for key in call.takes})
    for key in options.keys() - known:
        names = ", ".join(call.name for call in calls) or "the built-in ones have none"
        remedy = f"Choose from {', '.join(known)}" if known else "Leave it out"
        raise InputError(f"config.{section}.options.{key}", f"no part takes it ({names})", remedy)


@contextlib.contextmanager
def blamed(name: str) -> Iterator[None]:
    """An exception in a user's part becomes a message with their side of the traceback."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if not is_own(name):
            raise
        raise InputError(Name.parse(name).short, f"failed: {explain(error)}", "") from error


def explain(error: BaseException, file: str | None = None) -> str:
    """The exception, after the lines of the user's parts or of their `file` that led to it."""
    frames = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith(PREFIX)
        or frame.f_code.co_filename == file
    ]
    summary = f"{type(error).__name__}: {error}"
    if not frames:
        return summary
    lines = "".join(traceback.StackSummary.extract(iter(frames)).format())
    return f"Traceback (most recent call last):\n{lines}{summary}"


def describe(value: Any) -> str:
    """What was received, for a message."""
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return f"{value.dtype}{list(value.shape)}"
    if isinstance(value, tuple):
        return f"({', '.join(map(describe, value[:4]))})"
    if inspect.isclass(value):
        return f"the class {value.__name__}"
    if inspect.isfunction(value):
        return f"{value.__name__}({', '.join(inspect.signature(value).parameters)})"
    return repr(value) if isinstance(value, int | float | None) else f"a {type(value).__name__}"
