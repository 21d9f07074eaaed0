"""Who the people are, and how the results differ between groups of them."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stagejax.evaluation.statistics import describe
from stagejax.evaluation.subgroups import Traits, numbers, subgroups
from stagejax.report.page import Page
from stagejax.report.style import label, mean_sd
from stagejax.report.tables import Results, Table, blocks_table

_MEASURES = ("recording_min", "total_sleep_min", "sleep_efficiency_percent", "ahi_per_h")


class Described(NamedTuple):
    """A night, with the sleep measures of its reference scoring."""

    subject: str
    traits: Traits
    measures: Mapping[str, float]


def add_cohort(page: Page, groups: Mapping[str, Sequence[Described]], caption: str = "") -> None:
    page.table(
        "cohort",
        cohort_table(groups),
        f"Mean ± SD, or the number of people. The manifest's columns are over people, and the "
        f"reference's sleep measures over nights. {caption}",
    )


def add_subgroups(page: Page, results: Results, caption: str = "") -> None:
    blocks = {
        f"{name}: {level}": block
        for name, levels in results.get("subgroups", {}).items()
        for level, block in levels.items()
        if len(levels) > 1
    }
    if blocks:
        page.table(
            "subgroups",
            blocks_table(blocks, several=True),
            f"By the manifest's further columns, with intervals over subjects. {caption}",
        )


def cohort_table(groups: Mapping[str, Sequence[Described]]) -> Table:
    """A column for each group."""
    everybody = [night for nights in groups.values() for night in nights]
    rows: dict[str, list[dict[str, Any]]] = {
        "People": [{"n": len({night.subject for night in nights})} for nights in groups.values()],
        "Nights": [{"n": len(nights)} for nights in groups.values()],
    }
    for name, levels in subgroups([night.traits for night in everybody]).items():
        known = [night.traits[name] for night in everybody if name in night.traits]
        theirs = [_values(nights, name) for nights in groups.values()]
        if measured := numbers(name, known):
            as_number = dict(zip(known, measured, strict=True))
            rows[name] = [describe([as_number[value] for value in values]) for values in theirs]
            continue
        for level in levels:
            counts = [(collections.Counter(values)[level], len(values)) for values in theirs]
            rows[f"{name}: {level}"] = [{"n": n, "of": total} for n, total in counts]
    for name in dict.fromkeys(name for night in everybody for name in night.measures):
        if name in _MEASURES or name.endswith("_of_recording_percent"):
            rows[label(name)] = [
                describe([night.measures[name] for night in nights if name in night.measures])
                for nights in groups.values()
            ]
    records = [
        {"row": name, "group": group, **value}
        for name, values in rows.items()
        for group, value in zip(groups, values, strict=True)
    ]
    return Table(["", *groups], [[name, *map(_cell, row)] for name, row in rows.items()], records)


def _values(nights: Sequence[Described], name: str) -> list[str]:
    """Once for each person, unless it changed between their nights."""
    pairs = {(night.subject, night.traits[name]) for night in nights if name in night.traits}
    return [value for _, value in sorted(pairs)]


def _cell(value: Mapping[str, Any]) -> str:
    if "mean" in value:
        return mean_sd(value["mean"], value["sd"], 1)
    return f"{value['n']:,}" + (f" ({value['n'] / value['of']:.0%})" if value.get("of") else "")
