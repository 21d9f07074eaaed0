"""Paired tests. The unit is the person: their nights, and a night's seeds, are averaged first."""

import itertools
import logging
import math
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.evaluation.agreement import merge_confusion, metrics
from stagejax.evaluation.analysis import NightScore, paired_measures
from stagejax.evaluation.results import outdated_notice, read_results
from stagejax.system.paths import Path, PathLike, as_path, children

logger = logging.getLogger(__name__)

NightKey = tuple[str, str, str]
"""Cohort, subject and recording."""


def compare_runs(
    runs: Sequence[PathLike], *, metric: str = "kappa", classes: int | None = None
) -> list[dict[str, Any]]:
    """Tests every pair of `runs` for a difference in `metric`; see `paired_tests`.

    Each is an evaluated run, or a folder of runs that count as one, such as a sweep's point.
    """
    groups = {str(run): _nights_under(as_path(run)) for run in runs}
    if len(groups) < 2:
        raise InputError("compare", "a paired test needs two different runs", "Give two or more")
    rows = paired_tests(groups, metric=metric, classes=classes)
    if not any(row["subjects"] for row in rows):
        raise InputError(
            ", ".join(groups),
            f"have no night in common on which {metric} is defined",
            "Evaluate them on the same recordings",
        )
    return rows


def paired_tests(
    groups: Mapping[str, Sequence[Mapping[str, Any]]],
    *,
    metric: str = "kappa",
    classes: int | None = None,
    pairs: Iterable[tuple[str, str]] | None = None,
) -> list[dict[str, Any]]:
    """A row for each pair of groups, Bonferroni-corrected for the number of pairs tested.

    A group is the `nights` of one or more results. A pair is tested on the recordings that both
    hold, and by default at the classes of the coarser. `difference` is `second - first`.
    """
    values: dict[tuple[str, int], dict[NightKey, float]] = {}
    rows: list[dict[str, Any]] = []
    for pair in itertools.combinations(groups, 2) if pairs is None else pairs:
        finest = min(len(groups[name][0]["confusion"]) for name in pair)
        if classes and classes > finest:
            raise InputError(" and ".join(pair), f"share only {finest} classes", "Ask for fewer")
        shared = classes or finest
        for name in pair:
            if (name, shared) not in values:
                values[name, shared] = night_values(groups[name], metric, shared)
        first, second = (values[name, shared] for name in pair)
        common = [key for key in first if key in second]
        test = paired_test(
            np.array([first[key] for key in common]),
            np.array([second[key] for key in common]),
            [subject for _, subject, _ in common],
        )
        rows.append(
            {"first": pair[0], "second": pair[1], "metric": metric, "classes": shared} | test
        )
    tested = sum(row["subjects"] > 1 for row in rows)
    for row in rows:
        row["comparisons"] = tested
        for name in ("t_p", "wilcoxon_p"):
            row[f"{name}_bonferroni"] = float(np.minimum(1, row[name] * tested))
    return rows


def night_values(
    nights: Sequence[Mapping[str, Any]], metric: str, classes: int
) -> dict[NightKey, float]:
    """`metric` for each night on which it is defined; the mean, if a night was scored again."""
    found = metrics(merge_confusion(np.array([night["confusion"] for night in nights]), classes))
    if metric not in found:
        raise InputError(
            metric, f"is not a metric of {classes} classes", f"Choose from {', '.join(found)}"
        )
    repeats: dict[NightKey, list[float]] = {}
    for night, value in zip(nights, found[metric].tolist(), strict=True):
        if math.isfinite(value):
            key = night["cohort"], night["subject"], night["recording"]
            repeats.setdefault(key, []).append(value)
    return {key: sum(values) / len(values) for key, values in repeats.items()}


def paired_test(
    first: np.ndarray, second: np.ndarray, people: Sequence[Hashable]
) -> dict[str, Any]:
    """Two-sided paired t and Wilcoxon signed-rank tests of values a night, by person."""
    both = np.isfinite(first) & np.isfinite(second)
    numbers: dict[Hashable, int] = {}
    owners = [numbers.setdefault(p, len(numbers)) for p in itertools.compress(people, both)]
    nights = np.bincount(np.array(owners, int))
    first, second = (np.bincount(np.array(owners, int), v[both]) / nights for v in (first, second))
    # Rounding error would otherwise break ties, and so change the ranks.
    differences = np.round(second - first, 12)
    means = {"first_mean": first, "second_mean": second, "difference": differences}
    found = {"subjects": len(numbers)} | {
        name: float(values.mean()) if numbers else math.nan for name, values in means.items()
    }
    if len(numbers) < 2:
        return found | dict.fromkeys(("t", "t_p", "wilcoxon", "wilcoxon_p"), math.nan)
    if not differences.any():
        return found | {"t": 0.0, "t_p": 1.0, "wilcoxon": 0.0, "wilcoxon_p": 1.0}
    from scipy import stats

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # equal differences
        t, ranks = stats.ttest_1samp(differences, 0), _wilcoxon(differences)
    return found | {
        "t": float(t.statistic),
        "t_p": float(t.pvalue),
        "wilcoxon": ranks[0],
        "wilcoxon_p": ranks[1],
    }


def _wilcoxon(differences: np.ndarray) -> tuple[float, float]:
    from scipy import stats

    if len(differences) > 13:
        test = stats.wilcoxon(differences)
        return float(test.statistic), float(test.pvalue)
    # SciPy's exact test, over every choice of signs; with ties its own takes a second.
    differences = differences[differences != 0]
    ranks = stats.rankdata(np.abs(differences))
    smaller = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    signs = (np.arange(2 ** len(ranks))[:, None] >> np.arange(len(ranks))) & 1
    return float(smaller), min(1.0, 2 * float(np.mean(signs @ ranks <= smaller)))


def with_bias_tests(summary: dict[str, Any], scores: Sequence[NightScore]) -> dict[str, Any]:
    """`summarise`'s result, with the uncorrected p that each sleep measure's bias is zero."""
    counted = [score for score in scores if score.confusion.any()]
    measures = {}
    for name, sides in paired_measures(counted).items():
        test = paired_test(*sides, [score.subject for score in counted])
        measures[name] = summary["measures"][name] | {p: test[p] for p in ("t_p", "wilcoxon_p")}
    return summary | {"measures": measures}


def _nights_under(folder: Path) -> list[dict[str, Any]]:
    if (folder / "sweep.json").exists():
        raise InputError(
            folder, "is a whole sweep", "Give its points' folders, or run `stagejax report` on it"
        )
    level = [folder]
    for _ in range(3):  # the folder itself, and two levels below it
        runs = [path for path in level if (path / "results.json").exists()]
        for run, notice in ((run, outdated_notice(run)) for run in runs):
            if notice:
                logger.warning("%s: %s", run, notice)
        found = list(map(read_results, runs))
        if len({results["classes"] for results in found}) > 1:
            raise InputError(folder, "holds runs with different classes", "Give each on its own")
        if found:
            return [night for results in found for night in results["nights"]]
        level = [inner for path in level for inner in children(path)]
    raise InputError(folder, "holds no results.json", "Give a run that has been evaluated")
