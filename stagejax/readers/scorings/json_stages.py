"""Scorings in JSON: a list of stages or of objects with times, alone or under one key."""

import json
from collections.abc import Iterator
from typing import Any

from stagejax.readers.parsing import columns
from stagejax.readers.parsing.source import STAGES, UNKNOWN, Source
from stagejax.readers.parsing.tables import Row, Table
from stagejax.readers.scorings import stage_table
from stagejax.readers.scorings.epochs import from_sequence
from stagejax.recording import Recording


def read(source: Source) -> Recording:
    with source.parsing("JSON"):
        content = json.loads(source.document())
    if isinstance(content, dict):
        content = content.get(_key(source, content))
    if not isinstance(content, list) or not content:
        raise source.error("holds no list of stages", 'Write it like ["W", "N1", "N2"]')
    if all(isinstance(item, dict) and item for item in content):
        hypnogram = stage_table.read(_ObjectTable(source, content))
    else:
        hypnogram = from_sequence(source, [_text(item) for item in content])
    return Recording(hypnogram=hypnogram, start=hypnogram.start, format="JSON")


def _key(source: Source, content: dict[str, Any]) -> str | None:
    lists = [key for key, value in content.items() if isinstance(value, list)]
    pick = source.picks.get(STAGES) or source.picks.get(UNKNOWN)
    if len(lists) > 1 and not pick:
        raise source.error(
            f"holds several lists: {', '.join(lists[:20])}", "Pick the stages like this: FILE#KEY"
        )
    for role in ("time", "duration", "epoch"):
        if (i := columns.find(list(content), role)) is not None:
            source.warn(f"its {list(content)[i]} was not used; see --epoch-s")
    return pick or next(iter(lists), None)


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


class _ObjectTable(Table):
    def __init__(self, source: Source, objects: list[dict[str, Any]]) -> None:
        self.source, self.titles, self.empty_lines, self.decimal = source, [], [], "."
        self.header = list(dict.fromkeys(key for item in objects for key in item))[:100]
        self.width = len(self.header)
        self.sample = [[_text(item.get(key)) for key in self.header] for item in objects]

    def rows(self) -> Iterator[Row]:
        return enumerate(self.sample, 1)
