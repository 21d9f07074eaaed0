"""The sections of a report that compare a sweep's points."""

import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.evaluation.significance import night_values, paired_tests
from stagejax.evaluation.sweep_tables import Point, result_rows, summary_rows
from stagejax.report import tables
from stagejax.report.ablation_figures import point_spread_figure, trend_figure
from stagejax.report.agreement_figures import confusion_figure
from stagejax.report.page import Page
from stagejax.report.style import count
from stagejax.report.training_figures import History, sweep_learning_figure

_ALL_PAIRS = 12  # points; beyond this, testing every pair would correct all power away
_BRACKETED = 5
_PANELS = 12
_ROWS = 40


def add_summary(page: Page, points: Sequence[Point]) -> None:
    page.section("Points")
    if missing := sum(len(point.missing_seeds) for point in points):
        page.note(
            f"Unfinished: {count(missing, 'run')}. A seed that lacks a fold is left out, unless "
            "its point has no complete seed."
        )
    if any(point.common for point in points):
        page.text("Every point is scored on the nights and epochs that all of them have.")
    page.table(
        "summary",
        tables.summary_table(summary_rows(points)),
        "Pooled over the held-out nights of all folds for each seed. With several seeds, their "
        "mean ± SD.",
    )
    page.csv("results", result_rows(points))


def add_ablation(page: Page, points: Sequence[Point]) -> None:
    """Of points that have results."""
    page.section("Ablation")
    add_trends(page, points)
    add_comparison(page, points)
    add_confusions(page, points)


def add_comparison(page: Page, points: Sequence[Point], name: str = "") -> None:
    """The nights' kappa, and paired tests over all cohorts and within each."""
    tests = paired_tests({point.name: point.nights() for point in points}, pairs=_pairs(points))
    for part, suffix in _parts(points, _ROWS):
        _spread(page, part, tests if len(points) <= _BRACKETED else [], name + suffix)
    if tests:
        which = "every pair" if len(points) <= _ALL_PAIRS else "the pairs that differ least"
        page.table(
            f"paired_tests{name}",
            tables.paired_table(tests),
            f"Paired tests of kappa over subjects, for {which}; the difference is second minus "
            "first. A subject's nights and seeds are averaged, and a pair is compared at the "
            "classes of the coarser. Both p are two-sided and Bonferroni-corrected for "
            f"{count(tests[0]['comparisons'], 'comparison')}.",
        )
    if within := _tests_within_cohorts(points):
        page.table(
            f"paired_tests_by_cohort{name}",
            tables.paired_table(within),
            "The same within each cohort, corrected for that cohort's comparisons.",
        )


def _tests_within_cohorts(points: Sequence[Point]) -> list[dict[str, Any]]:
    cohorts = sorted({night["cohort"] for point in points for night in point.nights()})
    rows = []
    for cohort in cohorts if len(cohorts) > 1 else ():
        groups = {p.name: [n for n in p.nights() if n["cohort"] == cohort] for p in points}
        pairs = [pair for pair in _pairs(points) if all(groups[name] for name in pair)]
        rows += [{"cohort": cohort} | row for row in paired_tests(groups, pairs=pairs)]
    return rows


def add_confusions(page: Page, points: Sequence[Point]) -> None:
    for part, suffix in _parts(points, _PANELS):
        confusions = {point.name: point.confusions().mean(axis=0) for point in part}
        page.figure(
            f"confusion_by_point{suffix}",
            confusion_figure(confusions, "Predicted"),
            "Pooled over folds and averaged over seeds. Each cell gives its share of the "
            "reference's row, and its number of epochs.",
        )


def add_learning(page: Page, histories: Mapping[str, Sequence[History]]) -> None:
    trained = [name for name, runs in histories.items() if any(runs)]
    if trained:
        page.section("Training")
    for part, suffix in _parts(trained, _PANELS):
        page.figure(
            f"learning_curves{suffix}",
            sweep_learning_figure({name: histories[name] for name in part}),
            "A line for each fold and seed.",
        )


def add_trends(page: Page, points: Sequence[Point]) -> None:
    """A figure for each numeric setting, with a panel for each combination of the others."""
    rows = summary_rows(points)
    drawn: list[set[str]] = []
    for axis in points[0].settings:
        if not all(type(point.settings.get(axis)) in (int, float) for point in points):
            continue
        # Settings that move with this one cannot be held still.
        linked = {name for name in points[0].settings if _follows(points, name, axis)}
        if any(axis in earlier for earlier in drawn):
            continue
        series: dict[str, list[dict[str, Any]]] = {}
        for point, row in zip(points, rows, strict=True):
            held = ", ".join(f"{k}={v}" for k, v in point.settings.items() if k not in linked)
            series.setdefault(held, []).append(row | {"x": point.settings[axis]})
        titles = [title for title, members in series.items() if len(members) > 1]
        if titles:
            drawn.append(linked)
        for part, suffix in _parts(titles, _PANELS):
            page.figure(
                f"trend_{axis}{suffix}",
                trend_figure(axis, {title: series[title] for title in part}),
                f"A model trained at each value of {axis}, pooled over folds. With several "
                "seeds, a bar is their SD.",
            )


def _follows(points: Sequence[Point], setting: str, axis: str) -> bool:
    pairs = {(p.settings[axis], json.dumps(p.settings.get(setting))) for p in points}
    return len(pairs) == len({point.settings[axis] for point in points})


def _spread(
    page: Page, points: Sequence[Point], tests: Sequence[Mapping[str, Any]], suffix: str
) -> None:
    values = {p.name: night_values(p.nights(), "kappa", p.classes) for p in points}
    cohorts = sorted({key[0] for nights in values.values() for key in nights})
    kappas = {"All cohorts" * (len(cohorts) > 1): {p: list(v.values()) for p, v in values.items()}}
    for cohort in cohorts if len(cohorts) > 1 else ():
        kappas[f"Cohort {cohort}"] = {
            name: [value for key, value in nights.items() if key[0] == cohort]
            for name, nights in values.items()
        }
    marks = {
        (test["first"], test["second"]): "*" * stars
        for test in tests
        if (stars := sum(test["t_p_bonferroni"] < level for level in (0.05, 0.01, 0.001, 0.0001)))
    }
    caption = "A dot is a night, averaged over seeds. The box spans the quartiles."
    if marks:
        caption += (
            " Brackets join points that differ in the corrected paired t-test: * p < 0.05, "
            "** < 0.01, *** < 0.001, **** < 0.0001."
        )
    if len({point.classes for point in points}) > 1:
        caption += " Each point is shown at its own number of classes, but tested at the coarser."
    page.figure(f"kappa_by_point{suffix}", point_spread_figure(kappas, marks), caption)


def _pairs(points: Sequence[Point]) -> list[tuple[str, str]]:
    distances = {
        (a.name, b.name): sum(value != b.settings.get(key) for key, value in a.settings.items())
        for a, b in itertools.combinations(points, 2)
    }
    if len(points) <= _ALL_PAIRS:
        return list(distances)
    nearest = min(distances.values())
    return [pair for pair, distance in distances.items() if distance == nearest]


def _parts(items: Sequence[Any], size: int) -> list[tuple[Sequence[Any], str]]:
    """Runs of at most `size` items, each with what tells its file from the others'."""
    return [
        (items[i : i + size], f"_{i // size + 1}" if len(items) > size else "")
        for i in range(0, len(items), size)
    ]
