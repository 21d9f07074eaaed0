"""Writes reference.md from the command line's parser and configs/base.py.

python docs/reference.py
"""

import argparse
import pathlib
import re
from collections.abc import Iterator

from stagejax.cli import COMMANDS, build_parser

ROOT = pathlib.Path(__file__).parents[1]
_HEAD = """# Reference

Every command and config key. `python docs/reference.py` writes this page from the code.

A command exits with 0 on success, 2 if an input was refused (after finishing all the others), and
143 if training was stopped and saved.
"""


def page() -> str:
    return "\n".join([_HEAD, *_commands(), *_keys()]) + "\n"


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _table(*columns: str) -> list[str]:
    return ["", _row(*columns), "|" + "---|" * len(columns)]


def _flag(action: argparse.Action) -> str:
    value = action.metavar or "|".join(map(str, action.choices or ())) or action.dest.upper()
    value = "" if action.nargs == 0 else f"{value}{'...' * (action.nargs in ('+', '*'))}"
    meaning = (action.help or "") % vars(action)
    needed = " (required)" * bool(action.required and action.option_strings)
    return _row(f"`{' '.join([*action.option_strings[:1], value]).strip()}`", meaning + needed)


def _commands() -> Iterator[str]:
    """A group of flags that several commands take alike stands once, after them."""
    parsers = build_parser()._subparsers._group_actions[0].choices
    shared: dict[str, dict[str, None]] = {}
    yield from ["## Commands", *_table("Command", "Does")]
    yield from (_row(f"[{name}](#{name})", summary) for name, summary in COMMANDS.items())
    for name, parser in parsers.items():
        own, also = parser._action_groups[:2], []
        yield from ["", f"### {name}", *_table("Argument", "Meaning")]
        yield from (_flag(a) for group in own for a in group._group_actions if a.dest != "help")
        for group in parser._action_groups[2:]:
            shared.setdefault(group.title, {}).update(
                dict.fromkeys(map(_flag, group._group_actions))
            )
            flags = [f"`{action.option_strings[0]}`" for action in group._group_actions]
            link = f"[{group.title}](#{re.sub('[^a-z -]', '', group.title).replace(' ', '-')})"
            also.append(f"{link}: {', '.join(flags)}" if len(flags) < 6 else link)
        notes = [f"Also {'; '.join(also)}."] * bool(also) + [parser.epilog] * bool(parser.epilog)
        yield from ["", " ".join(notes)] if notes else []
    for title, rows in shared.items():
        yield from ["", f"### {title.capitalize()}", *_table("Argument", "Meaning"), *rows]


def _keys() -> Iterator[str]:
    """A key's meaning is the comment on its line, or else on the line above."""
    yield from ["", "## Config keys", ""]
    yield "The defaults are Olsen's; presets change some. *Your own* means [a part](parts.md)."
    yield from _table("Key", "Default", "Meaning")
    setting = r"^(?:    # (.*)\n)?    (\w+\.\w+) = (?!\w+ = )(.*?)(?:  # (.*))?$"
    source = (ROOT / "configs/base.py").read_text()
    for above, key, value, beside in re.findall(setting, source, re.MULTILINE):
        default = {"placeholder": "unset", "ConfigDict": "none"}.get(value.partition("(")[0])
        yield _row(f"`{key.removeprefix('config.')}`", default or f"`{value}`", beside or above)


if __name__ == "__main__":
    (ROOT / "docs/reference.md").write_text(page())
